import {
  checkRequest,
  createRequest,
  createRequestTemplate,
  issueFromRequest,
  parseRequest,
  parseRequestTemplate,
  toC509Request,
  toPkcs10,
  verifyRequest,
} from '../../../src/certificate/request/index.js';
import { generateKey } from '../../../src/entries/index.js';
import { hex } from '../../helpers/bytes.js';
import { dns } from '../../helpers/hierarchy.js';
import { readLazyFields } from './certificates.js';
import { ca, EXTENSIONS, FORMS, NAMES, party } from './material.js';
import { attempt, checkBytes, ignoreRefusal, insist, isSampled, variantOf } from './oracles.js';

const extensionsOf = (group) => Object.entries(group).map(([name, value]) => ({ name, value }));

const TEMPLATES = [
  {},
  { types: [2, 3], signatureAlgorithms: ['ES256'], keyAlgorithms: ['P-256', 'Ed25519'] },
  {
    subject: [{ type: 'O', value: 'Example' }, { type: 'CN' }, { type: '1.2.3', minOccurs: 0, maxOccurs: 2 }],
    extensions: [
      { name: 'keyUsage', value: ['digitalSignature'] },
      { name: 'subjectAltName', value: [dns('')], optional: true },
      { name: 'extKeyUsage', optional: true },
      { oid: '1.2.3.4', der: hex('0500'), optional: true },
    ],
  },
];

export async function requests() {
  const key = await generateKey('P-256');
  const recipient = await party('recipient', { keyUsage: ['keyAgreement'], type: 3 });
  const signer = await party('signer', { type: 3 });
  const contents = [
    { subject: NAMES[0], challengePassword: 'secret', attributes: [{ oid: '1.2.3', der: hex('3102 0500') }] },
    { subject: NAMES[1], extensions: extensionsOf({ ...EXTENSIONS[0], ...EXTENSIONS[2] }) },
    { subject: NAMES[2], agreement: { recipient: recipient.certificate, identify: true } },
    { subject: 'CN=signer', statement: { ...signer, includeCertificate: true } },
  ];
  const seeds = [];
  for (const form of [{ format: 'pkcs10' }, ...FORMS.slice(1)]) {
    for (const content of contents) seeds.push((await createRequest({ key, ...form, ...content })).bytes);
  }
  const template = createRequestTemplate(TEMPLATES[2]);
  const validateSigner = async (certificate) => ({ certificates: [certificate], anchor: ca.certificate });
  const options = { recipient, validateSigner, signers: [signer.certificate] };
  const issuer = { key: ca.key, chain: [ca.certificate] };

  function convert(request) {
    if (request.format === 'c509') return attempt(() => toPkcs10(request));
    const compact = attempt(() => toC509Request(request));
    if (compact)
      checkBytes(insist('it converts back', () => toPkcs10(compact)).bytes, request.bytes, 'PKCS#10 comes back');
  }
  const steps = [
    convert,
    convert,
    (request) => attempt(() => checkRequest(request, template)),
    (request) => verifyRequest(request, options).catch(ignoreRefusal),
    (request) => issueFromRequest(request, { ...options, issuer, profile: 'device' }).catch(ignoreRefusal),
    ...Array(11),
  ];
  return {
    seeds,
    run(input) {
      const request = parseRequest(input);
      readLazyFields(request);
      for (const name of ['attributes', 'proof', 'challengePassword', 'statement']) attempt(() => request[name]);
      return variantOf(input, steps)?.(request);
    },
  };
}

export async function templates() {
  const key = await generateKey('P-256');
  const request = await createRequest({ key, subject: 'CN=a,O=Example', extensions: extensionsOf(EXTENSIONS[0]) });
  return {
    seeds: ['draft-17', 'draft-21'].flatMap((revision) =>
      TEMPLATES.map((options) => createRequestTemplate({ ...options, revision }).bytes),
    ),
    run(input) {
      const template = parseRequestTemplate(input);
      attempt(() => checkRequest(request, template));
      if (isSampled(input)) return createRequest({ key, subject: 'CN=a', template }).catch(ignoreRefusal);
    },
  };
}
