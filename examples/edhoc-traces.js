// Writes EDHOC traces with C509 credentials as JSON, with every intermediate value, for other implementers:
//
//   node examples/edhoc-traces.js [draft-17 | draft-21] > traces.json
//
// Every key is the hash of a public label, so none of them protects anything.
import { createHash } from 'node:crypto';
import { createTrustStore, importPrivateKey, issueCertificate } from 'cose-c509';
import { initiate, respond } from 'cose-c509/edhoc';

const [revision = 'draft-17'] = process.argv.slice(2);
const hex = (bytes) => Buffer.from(bytes).toString('hex');
const secretFor = (label) => createHash('sha256').update(`cose-c509 EDHOC trace: ${label}`).digest();

// The COSE kty and crv of each curve, and the curve for each suite and method.
const CURVES = { Ed25519: [1, 6], X25519: [1, 4], 'P-256': [2, 1] };
const SETTINGS = [
  { method: 0, suite: 0, curve: 'Ed25519', usage: 'signing' },
  { method: 3, suite: 0, curve: 'X25519', usage: 'key-agreement' },
  { method: 0, suite: 2, curve: 'P-256', usage: 'signing' },
  { method: 3, suite: 2, curve: 'P-256', usage: 'key-agreement' },
];
const HEADERS = { c5c: 'chain', c5t: 'thumbprint' };
const validity = { notBefore: new Date('2025-01-01T00:00:00Z'), notAfter: new Date('2050-01-01T00:00:00Z') };
const time = new Date('2030-01-01T00:00:00Z');
let serialNumber = 0n;

async function enrol(name, curve, options) {
  const secret = secretFor(`${name} ${curve} ${options.usage ?? 'issuing'}`);
  const [kty, crv] = CURVES[curve];
  const key = await importPrivateKey(new Map().set(1, kty).set(-1, crv).set(-4, secret));
  const fields = { subject: `CN=${name}`, key, revision, serialNumber: ++serialNumber, ...validity };
  return { secret, key, chain: [await issueCertificate({ ...fields, ...options })] };
}

// An Ed25519 issuer signs deterministically, so the certificates are the same on every run.
const root = await enrol('EDHOC Root', 'Ed25519', { profile: 'root' });

async function trace({ method, suite }, header, parties) {
  const values = {};
  const record = (name, value) => {
    values[name] = hex(value);
  };
  const trust = createTrustStore({ anchors: root.chain, certificates: parties.flatMap(({ chain }) => chain) });
  const [initiatorOptions, responderOptions] = ['I', 'R'].map((party, index) => {
    const { secret, key, chain } = parties[index];
    const ephemeralKey = secretFor(`${party} ${method} ${suite} ${header}`);
    const connectionId = Uint8Array.of([0x0e, 0x27][index]);
    record(`SK_${party}`, secret);
    record(`PK_${party}`, key.publicKey.bytes);
    record(`certificate_${party}`, chain[0].bytes);
    record(['X', 'Y'][index], ephemeralKey);
    record(`C_${party}`, connectionId);
    const identity = { key, chain, send: HEADERS[header] };
    return { identity, trust, time, connectionId, message4: true, unsafeForTracesOnly: { ephemeralKey, record } };
  });

  const initiator = await initiate({ ...initiatorOptions, method, suites: [suite] });
  const responder = await respond(initiator.message1, responderOptions);
  const { message3, session } = await initiator.finish(responder.message2);
  await initiator.confirm((await responder.finish(message3)).message4);
  record('OSCORE_client_Sender_ID', session.oscore.senderId);
  record('OSCORE_server_Sender_ID', session.oscore.recipientId);

  const before = { ...values };
  const context = secretFor('key update').subarray(0, 16);
  session.keyUpdate(context);
  const { masterSecret, masterSalt } = session.oscore;
  const update = {
    KeyUpdate_context: hex(context),
    info_KeyUpdate: values.info_KeyUpdate,
    PRK_out_after_KeyUpdate: values.KeyUpdate,
    PRK_exporter_after_KeyUpdate: values.PRK_exporter,
    OSCORE_Master_Secret_after_KeyUpdate: hex(masterSecret),
    OSCORE_Master_Salt_after_KeyUpdate: hex(masterSalt),
  };
  return { method, suite, header, values: { ...before, ...update } };
}

const traces = [];
for (const setting of SETTINGS) {
  const options = { profile: 'device', issuer: root, usage: setting.usage };
  const parties = [
    await enrol('EDHOC Initiator', setting.curve, options),
    await enrol('EDHOC Responder', setting.curve, options),
  ];
  for (const header of Object.keys(HEADERS)) traces.push(await trace(setting, header, parties));
}

const notes = [
  'Values are in hex, under their names in RFC 9529. ID_CRED_x, CRED_x, Sig_structure_x and A_x are CBOR items.',
  'The certificates are natively signed C509. CRED_x is the certificate as a CBOR array.',
  'ECDSA is randomized: in method 0 with suite 2, take Signature_or_MAC_2 and Signature_or_MAC_3 as inputs.',
];
console.log(JSON.stringify({ version: 1, revision, notes, time, root: hex(root.chain[0].bytes), traces }, null, 2));
