// A module for --key-module: a P-256 key that stays on a PKCS#11 token. It needs OpenSC's pkcs11-tool, and reads
// PKCS11_MODULE (the token's library), PKCS11_TOKEN (its label), PKCS11_ID (the key's, in hex) and PKCS11_PIN.
import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { promisify } from 'node:util';
import { importPublicKey } from 'cose-c509';

function setting(name) {
  if (!process.env[name]) throw new Error(`${name} is not set`);
  return process.env[name];
}

async function tool(args, input) {
  const key = [
    '--module',
    setting('PKCS11_MODULE'),
    '--token-label',
    setting('PKCS11_TOKEN'),
    '--id',
    setting('PKCS11_ID'),
  ];
  const running = promisify(execFile)('pkcs11-tool', [...key, ...args], { encoding: 'buffer', timeout: 20_000 });
  // If the tool ends early, its exit code says why.
  running.child.stdin.on('error', () => {}).end(input);
  return (await running).stdout;
}

export default async () => ({
  publicKey: importPublicKey(await tool(['--read-object', '--type', 'pubkey'])),
  algorithm: 'ES256',
  // CKM_ECDSA signs a hash and gives r || s. The PIN stays off the command line, which other users can read.
  sign: (data) =>
    tool(
      ['--sign', '--mechanism', 'ECDSA', '--login', '--pin', 'env:PKCS11_PIN'],
      createHash('sha256').update(data).digest(),
    ),
});
