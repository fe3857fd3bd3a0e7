import { encodeCoseCertificates } from 'cose-c509';
import { asC509, asX509, GROUPS, sizeIn } from './convert.js';
import { box, card, copyButton, element, folded, paragraph, saveButton } from './dom.js';
import { stacks, table } from './tables.js';
import { attempt, count, errorText, hex, nameText, savingText, sum } from './text.js';

const REVISIONS = ['draft-17', 'draft-21'];

/** The end entity first and then each issuer, if their names link them all. */
export function inChainOrder(certificates) {
  const issuers = new Set(certificates.filter(({ issuer, subject }) => issuer !== subject).map(({ issuer }) => issuer));
  const chain = new Set();
  let next = certificates.find(({ subject }) => !issuers.has(subject));
  while (next) {
    const { issuer } = next;
    chain.add(next);
    next = certificates.find((each) => each.subject === issuer && !chain.has(each));
  }
  return chain.size === certificates.length ? [...chain] : undefined;
}

function fileOf(certificates, revision) {
  const heading = element('h3', {}, `COSE_C509, ${revision}`);
  const without = (reason) => box(revision, heading, paragraph('muted', reason));
  const members = certificates.map((certificate) => asC509(certificate, revision));
  const lost = members.findIndex(({ reason }) => reason);
  if (lost >= 0) return without(`${nameText(certificates[lost].subject)} has no such form. ${members[lost].reason}`);
  const { value: bytes, error } = attempt(() => encodeCoseCertificates(members.map(({ value }) => value)));
  if (error) return without(errorText(error));
  const actions = [copyButton('Copy hex', hex(bytes)), saveButton('Save', `chain-${revision}.c509`, bytes)];
  return box(
    `heading ${revision}`,
    box('', heading, paragraph('muted', count(bytes.length, 'byte'))),
    box('controls', actions),
  );
}

/** What several certificates weigh together, and the file that holds them all. */
export function chainView(given, revision, isWhole) {
  const chain = inChainOrder(given);
  const certificates = chain ?? given;
  // One that has a single form weighs the same on both sides.
  const x509 = certificates.map((each) => asX509(each).value ?? each);
  const c509 = certificates.map((each) => (each.format === 'c509' ? each : (asC509(each, revision).value ?? each)));
  const converted = certificates.filter((_, n) => x509[n] !== c509[n]).length;
  const forms = converted > 0 ? { 'X.509': x509, C509: c509 } : { 'As given': certificates };
  const [names, sides] = [Object.keys(forms), Object.values(forms)];
  const totalsOf = (sizeOf) => sides.map((side) => sum(side.map(sizeOf)));
  const totals = totalsOf(({ bytes }) => bytes.length);
  const groups = GROUPS.map((group) => ({ ...group, sizes: totalsOf((each) => sizeIn(each, group)) }));

  const kind = chain ? 'Chain, linked by name' : 'Bundle, not one chain';
  const title = count(certificates.length, 'certificate');
  const size = converted > 0 ? savingText(...totals) : count(totals[0], 'byte');
  const rows = certificates.map(({ subject }, n) => {
    const sizes = sides.map((side) => side[n].bytes.length);
    return {
      label: nameText(subject),
      value: x509[n] === c509[n] ? 'Counted as it is' : savingText(...sizes),
      tone: 'subject',
      sizes,
    };
  });
  const columns = converted > 0 ? names.map((name) => `Bytes in ${name}`) : ['Bytes'];
  const details = card(
    kind,
    title,
    stacks(groups, names),
    table(rows, columns, ['Certificate', 'Saving']),
    folded(
      'Bytes by field',
      table(
        groups.map((group) => ({ ...group, value: converted > 0 && savingText(...group.sizes) })),
        columns,
        ['Field', 'Saving'],
      ),
    ),
    box(
      'encodings',
      REVISIONS.map((each) => fileOf(certificates, each)),
    ),
  );
  return {
    kind,
    title,
    size,
    note: !isWhole && 'What could not be read is left out of these sizes and files.',
    details,
  };
}
