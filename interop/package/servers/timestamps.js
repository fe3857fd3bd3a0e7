// `openssl ts` behind HTTP on loopback. It writes its root to tsa-root.pem.
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';

const openssl = (line) => execFileSync('openssl', line.split(' '), { stdio: 'pipe' });
const certify = (name) =>
  `req -x509 -config tsa.cnf -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -keyout ${name}.key -out ${name}.pem -subj /CN=${name} -extensions ${name}`;

writeFileSync(
  'tsa.cnf',
  `[req]
distinguished_name=req
[tsa-root]
basicConstraints=critical,CA:true
keyUsage=keyCertSign
[tsa-signer]
keyUsage=digitalSignature
extendedKeyUsage=critical,timeStamping
[tsa]
default_tsa=own
[own]
serial=serial
signer_cert=tsa-signer.pem
signer_key=tsa-signer.key
signer_digest=sha256
digests=sha256
default_policy=1.2.3
`,
);
openssl(certify('tsa-root'));
openssl(`${certify('tsa-signer')} -CA tsa-root.pem -CAkey tsa-root.key`);

createServer(async (request, response) => {
  writeFileSync('request.tsq', await buffer(request));
  response.setHeader('content-type', 'application/timestamp-reply');
  response.end(openssl('ts -reply -config tsa.cnf -queryfile request.tsq'));
}).listen(Number(process.env.PORT), '127.0.0.1', () => console.log('listening'));
