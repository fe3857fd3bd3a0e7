import { createTrustStore, validatePath, verifyCwt, verifyRequest, verifySign, verifySign1 } from 'cose-c509';
import { claimedSigners, isToken } from './message.js';
import { LABELS, valuesOf } from './read.js';
import { errorText, nameText, refused, timeText } from './text.js';

// A verdict is `{ state, text }`. Only the library's own verifiers can make its state 'verified'.

const unverified = (text) => ({ state: 'unverified', text });
const verified = (text) => ({ state: 'verified', text });
const failed = (claim) => (error) => ({ state: 'failed', text: `${claim} ${errorText(refused(error).error)}` });
const ASK = 'Add a trust anchor to check.';

/** Roots from before version 3 have no way to say so. */
const mayIssue = (certificate) => certificate.version < 3 || certificate.extension('basicConstraints')?.ca;

/** Only what was given as an anchor is trusted. Other certificates may complete a path, and any CRL may revoke. */
export function trustOf(anchorItems, items) {
  const trusted = valuesOf(anchorItems, 'certificate');
  if (trusted.length === 0) return undefined;
  return createTrustStore({
    anchors: trusted.filter(mayIssue),
    pinned: trusted.filter((certificate) => !mayIssue(certificate)),
    certificates: valuesOf(items, 'certificate'),
    crls: [...anchorItems, ...items].filter(({ kind }) => kind === 'crl').map(({ bytes }) => bytes),
  });
}

function certificateVerdict({ value: certificate }, trust) {
  const { issuer, notBefore, notAfter } = certificate;
  const claim = `Claims to be issued by ${nameText(issuer)}.`;
  if (trust) {
    return validatePath(certificate, { trust }).then(
      ({ anchor }) => verified(`Valid today, under the trust anchor ${nameText(anchor.subject)}.`),
      failed(claim),
    );
  }
  if (notAfter < Date.now()) return unverified(`${claim} It expired at ${timeText(notAfter)}.`);
  if (notBefore > Date.now()) return unverified(`${claim} It is not valid before ${timeText(notBefore)}.`);
  return unverified(`${claim} ${ASK}`);
}

function signedBy(result) {
  const names = (result.signers ?? [result]).map(
    ({ signer, path }) => `${nameText(signer.subject)}, under the trust anchor ${nameText(path.anchor.subject)}`,
  );
  return verified(`Signed by ${names.join(', and by ')}.`);
}

function messageVerdict({ value: message, bytes }, trust) {
  if (!message.type.startsWith('COSE_Sign')) return unverified('Only the holder of its key can check or decrypt it.');
  const claim = `Claims to be signed by ${claimedSigners(message).join(', and by ') || 'nobody'}.`;
  if (message.unverifiedContent === undefined)
    return unverified(`${claim} Its payload is detached, so it cannot be checked here.`);
  if (!trust) return unverified(`${claim} ${ASK}`);
  const verify = isToken(message) ? verifyCwt : message.type === 'COSE_Sign' ? verifySign : verifySign1;
  return verify(bytes, { trust, labels: LABELS }).then(signedBy, failed(claim));
}

function requestVerdict({ value: request }) {
  const claim = 'Anyone can ask for any name.';
  if (request.proof !== 'signature')
    return unverified(`${claim} Only a CA can judge whether the sender holds its key.`);
  return verifyRequest(request).then(
    () => unverified(`${claim} It is correctly signed with its own key.`),
    failed(claim),
  );
}

const VERDICTS = {
  certificate: certificateVerdict,
  message: messageVerdict,
  request: requestVerdict,
  crl: () => unverified('Under a trust anchor, it is checked and applied to the certificates that you load with it.'),
};

/** `undefined` for what nobody has signed. */
export const verdictOf = async (item, trust) => VERDICTS[item.kind]?.(item, trust);
