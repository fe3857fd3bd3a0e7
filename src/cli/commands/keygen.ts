import { exportPrivateKey, generateKey, KEY_ALGORITHMS } from '../../entries/index.js';
import { defineCommand } from '../execute.js';
import { UsageError } from '../failure.js';
import { ENCODING_OPTION, openEncoded } from '../io/encoded.js';
import { OUTPUT_OPTIONS, Output } from '../io/output.js';
import { choosePassphrase } from '../io/prompt.js';
import { givenPassphrase } from '../options/keys.js';
import { integer } from '../options/values.js';
import { toJson } from '../views/json.js';
import { keyText } from '../views/key.js';
import { pem } from '../views/text.js';

const FORMATS = ['pem', 'der', 'jwk', 'cose-key', 'c509'] as const;

export const command = defineCommand({
  synopsis: '[--alg ES256] -o KEY',
  description: 'Makes a private key, and writes it so that only you can read it (mode 0600).',
  options: {
    alg: {
      value: 'NAME',
      help: 'ES256 (default), ES384, ES512, Ed25519, Ed448, PS256, ML-DSA-65, X25519, or another algorithm or curve',
    },
    bits: { value: 'N', help: 'The size of an RSA key. Default: 3072' },
    format: { choices: FORMATS, help: 'Default: pem, which like der is PKCS#8' },
    encrypt: { help: 'Encrypt the key under a passphrase typed at the terminal' },
    'passphrase-file': { value: 'FILE', input: true, help: 'Encrypt it under the first line of FILE' },
    'passphrase-env': { value: 'NAME', help: 'Encrypt it under the value of an environment variable' },
    public: { value: 'FILE', help: 'Write the public key too, as PEM' },
    ...ENCODING_OPTION,
    ...OUTPUT_OPTIONS,
    output: { short: 'o', value: 'KEY', help: 'The file to write, or - for stdout' },
    force: { help: 'Replace files that exist' },
  },
  examples: [
    'c509 keygen -o device.key',
    'c509 keygen --alg Ed25519 --encrypt -o root.key',
    'c509 keygen --alg X25519 -o agreement.key --public agreement.pub',
  ],
  async run(call) {
    const { args, terminal, limits } = call;
    const algorithm = args.choice('alg', KEY_ALGORITHMS) ?? 'ES256';
    if (!/^[PR]S/.test(algorithm)) args.forbid(['bits'], 'is for RSA keys, such as --alg PS256');
    const modulusLength = args.parse('bits', integer(2048, limits.rsaModulusBits));
    if ((modulusLength ?? 0) % 8 !== 0) throw new UsageError('--bits must be a multiple of 8');
    const format = args.choice('format', FORMATS) ?? 'pem';
    if (format !== 'pem' && format !== 'der') {
      args.forbid(['encrypt', 'passphrase-file', 'passphrase-env'], 'needs --format pem or der');
    }
    const [path, publicPath] = [args.text('output'), args.text('public')];
    if (path === undefined) throw new UsageError('-o KEY is missing: name the file for the key');
    const { output, encode } = await openEncoded(call, format !== 'pem' && format !== 'jwk');
    const publicOutput = publicPath === undefined ? undefined : await Output.open(call, publicPath);
    if (publicPath === path || publicOutput?.collidesWith(output)) {
      throw new UsageError('--public and -o must name different files');
    }
    const passphrase =
      (await givenPassphrase(call, '')) ?? (args.has('encrypt') ? await choosePassphrase(terminal.host) : undefined);

    const key = await generateKey(algorithm, { modulusLength, limits });
    const exported = await exportPrivateKey(key, { format, passphrase });
    const data = typeof exported === 'string' || exported instanceof Uint8Array ? exported : toJson(exported);
    const publicKey = { text: [pem('PUBLIC KEY', key.publicKey.toSpki())] };
    // The private key goes last, so that no copy of an old one is made for undoing.
    await Output.writeTogether(call, [
      ...(publicOutput ? [{ output: publicOutput, content: publicKey }] : []),
      { output, content: encode(data), secret: true },
    ]);
    terminal.note(`Made a key (${keyText(key.publicKey)}${passphrase === undefined ? '' : ', encrypted'})`);
  },
});
