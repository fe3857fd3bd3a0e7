import { createHash } from 'node:crypto';
import { createTrustStore, inspectMessage, parseCertificate, verifySign1, verifyWithKey } from 'cose-c509';
import { expect, test } from 'vitest';
import { readVector, readVectorJson } from '../support/vectors.js';
import { outcome } from './support.js';

// Messages of ISO mdoc, SCITT, cBRSKI, C2PA and the EU's DCC.
const { messages } = readVectorJson('real', 'manifest.json');
const certificateAt = (file) => parseCertificate(readVector('real', file));
const carrying = messages.filter(({ certificateHeader }) => certificateHeader);
const dcc = messages.filter(({ kind }) => kind === 'cose-dcc');
const bare = messages.filter(({ signer, trustAnchor }) => signer && trustAnchor);

const optionsOf = ({ certificateHeader, detachedPayload, crit }) => ({
  labels: certificateHeader?.label === 'x5chain' ? { x5chain: 'x5chain' } : undefined,
  payload: detachedPayload && readVector('real', detachedPayload),
  criticalHeaders: crit,
});

test('every message is run', () => {
  expect([messages, carrying, dcc, bare].map(({ length }) => length)).toEqual([39, 20, 17, 2]);
});

test.each(carrying)('$kind $file', async (entry) => {
  const { expected, certificateHeader, trustAnchor } = entry;
  const message = readVector('real', entry.file);
  const view = inspectMessage(message, optionsOf(entry));
  const { bucket, certificates } = view.headers.find(({ label }) => label === certificateHeader.label);
  expect([view.tagged, view.protectedHeaders.get(1)]).toEqual([entry.tagged, entry.alg]);
  expect([bucket, certificates.length]).toEqual([certificateHeader.bucket, certificateHeader.count]);
  expect(view.protectedHeaders.has(34)).toBe(expected.x5tMatches === true);

  // Where no anchor is published, the signer is pinned.
  const trust = createTrustStore(
    trustAnchor ? { anchors: [certificateAt(trustAnchor)] } : { pinned: [certificates[0]] },
  );
  const time = expected.path ? new Date(expected.path.time) : certificates[0].notBefore;
  const verify = (more) => outcome(verifySign1(message, { ...optionsOf(entry), trust, time, ...more }));
  const verdict = expected.signatureValid ? 'valid' : 'signature-invalid';
  const allowUnprotectedCertificate = !expected.endEntityProtected;
  expect(await verify({})).toBe(expected.endEntityProtected ? verdict : 'certificate-unprotected');
  expect(await verify({ allowUnprotectedCertificate })).toBe(verdict);
  if (expected.signatureValid && expected.path?.expiredAt) {
    expect(await verify({ allowUnprotectedCertificate, time: new Date(expected.path.expiredAt) })).toBe(
      'certificate-expired',
    );
  }
  if (entry.crit) expect(await verify({ criticalHeaders: [] })).toBe('critical-header-unhandled');
});

test.each(bare)('$kind $file, which names no certificate', async ({ file, signer, trustAnchor }) => {
  const message = readVector('real', file);
  expect(await outcome(verifyWithKey(message, { publicKey: certificateAt(signer).publicKey }))).toBe('valid');
  const trust = createTrustStore({ anchors: [certificateAt(trustAnchor)], certificates: [certificateAt(signer)] });
  expect(await outcome(verifySign1(message, { trust }))).toBe('certificate-missing');
});

test.each(dcc)('$kind $file', async ({ file, source, signer, expected }) => {
  const message = readVector('real', file);
  const certificate = certificateAt(signer);
  const { publicKey } = certificate;
  // These three have an unprotected alg, against RFC 9052 3.1, and so verify only on request.
  const allowUnprotectedAlgorithm = /CO2[023]/.test(source.path);
  expect(await outcome(verifyWithKey(message, { publicKey }))).toBe(
    allowUnprotectedAlgorithm ? 'header-unprotected' : 'valid',
  );
  expect(await outcome(verifyWithKey(message, { publicKey, allowUnprotectedAlgorithm }))).toBe('valid');

  // A DCC verifier has a list of trusted signers, each under the first 8 bytes of its SHA-256.
  const options = {
    trust: createTrustStore({ pinned: [certificate] }),
    kids: new Map([[createHash('sha256').update(certificate.bytes).digest().subarray(0, 8), [certificate]]]),
    time: certificate.notBefore,
    allowUnprotectedAlgorithm,
    allowUnprotectedCertificate: !inspectMessage(message).protectedHeaders.has(4),
  };
  expect(await outcome(verifySign1(message, options))).toBe(
    expected.sourceLabelVerify ? 'valid' : 'certificate-unknown',
  );
});
