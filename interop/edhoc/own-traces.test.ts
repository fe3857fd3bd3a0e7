import { execFileSync } from 'node:child_process';
import { createECDH, createHash, createPrivateKey, createPublicKey, diffieHellman, verify } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { bstr, join, recompute } from '../../test/edhoc/reference.js';
import { hex } from '../../test/helpers/bytes.js';

const script = fileURLToPath(new URL('../../examples/edhoc-traces.js', import.meta.url));
const write = (revision) => JSON.parse(execFileSync(process.execPath, [script, revision], { encoding: 'utf8' }));
const der = (prefix, bytes, type) => ({ key: Buffer.from(join(hex(prefix), bytes)), format: 'der', type });

function ecdh(suite, secret, peer) {
  if (suite === 0) {
    const privateKey = createPrivateKey(der('302e020100300506032b656e04220420', secret, 'pkcs8'));
    return join(
      diffieHellman({ privateKey, publicKey: createPublicKey(der('302a300506032b656e032100', peer, 'spki')) }),
    );
  }
  const own = createECDH('prime256v1');
  own.setPrivateKey(secret);
  return join(own.computeSecret(peer.length === 32 ? join([2], peer) : peer));
}

function verifies(suite, publicKey, data, signature) {
  if (suite === 0) return verify(null, data, der('302a300506032b6570032100', publicKey, 'spki'), signature);
  const key = der('3059301306072a8648ce3d020106082a8648ce3d030107034200', publicKey, 'spki');
  return verify('sha256', data, { ...key, dsaEncoding: 'ieee-p1363' }, signature);
}

describe.each(['draft-17', 'draft-21'])('our C509 traces for %s', (revision) => {
  const { traces } = write(revision);

  test('are the same on every run, but for ECDSA', () => {
    const deterministic = (all) => all.filter(({ method, suite }) => method === 3 || suite === 0);
    expect([traces.length, deterministic(traces).length]).toEqual([8, 6]);
    expect(deterministic(write(revision).traces)).toEqual(deterministic(traces));
  });

  test.each(traces)(
    'method $method, suite $suite, $header follows from its inputs',
    ({ method, suite, header, values }) => {
      const v = Object.fromEntries(Object.entries(values).map(([name, value]) => [name, hex(value)]));
      expect(v).toMatchObject(recompute(method, suite, v));
      expect([ecdh(suite, v.X, v.G_Y), ecdh(suite, v.Y, v.G_X)]).toEqual([v.G_XY, v.G_XY]);

      for (const [party, number, ephemeral, secret] of [
        ['R', 2, v.X, v.G_RX],
        ['I', 3, v.Y, v.G_IY],
      ]) {
        const certificate = v[`certificate_${party}`];
        const thumbprint = createHash('sha256').update(certificate).digest().subarray(0, 8);
        const idCred = header === 'c5c' ? join(hex('a11819'), bstr(certificate)) : join(hex('a116822e48'), thumbprint);
        expect(v[`ID_CRED_${party}`]).toEqual(idCred);
        expect(v[`CRED_${party}`]).toEqual(join(revision === 'draft-17' ? [0x8b] : [], certificate));

        const publicKey = v[`PK_${party}`];
        if (method === 3) expect(ecdh(suite, ephemeral, publicKey)).toEqual(secret);
        else
          expect(verifies(suite, publicKey, v[`Sig_structure_${number}`], v[`Signature_or_MAC_${number}`])).toBe(true);
      }
    },
  );
});
