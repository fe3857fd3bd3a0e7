// Issues, revokes and signs CRLs without end, and prints each result once it has it.
import { writeSync } from 'node:fs';
import { generateKey, parseCrls } from 'cose-c509';
import { openAuthority } from 'cose-c509/authority';

const authority = await openAuthority(process.argv[2]);
const key = await generateKey();
for (let n = 0; ; n++) {
  const { certificate } = await authority.issue({ key, subject: `CN=device ${n}` });
  writeSync(1, `issued ${certificate.serialNumber}\n`);
  if (n % 2) continue;
  await authority.revoke({ certificate });
  writeSync(1, `revoked ${certificate.serialNumber}\n`);
  writeSync(1, `crl ${parseCrls(await authority.crl())[0].number}\n`);
}
