import { outlineOf } from 'cose-c509';
import { certificateView } from './certificate.js';
import { chainView } from './chain.js';
import { box, card, element, paragraph } from './dom.js';
import { chainsIn, messageView } from './message.js';
import { valuesOf } from './read.js';
import { rowOf, table } from './tables.js';
import { attempt, count, errorText, nameText } from './text.js';
import { trustOf, verdictOf } from './verdict.js';

// Each item has a view: `{ kind, title, size?, note?, details? }`. The first four make its part of the answer.

const ACCEPTED =
  'This page reads X.509 and C509 certificates and chains, COSE messages, CWTs, CRLs, certificate requests and ' +
  'public keys, as binary files, PEM, base64 or hex.';
const BADGES = { verified: 'Verified', unverified: 'Not verified', failed: 'Check failed' };

function outlineView({ value, bytes }, kind, title) {
  const outline = outlineOf(value);
  const fields = outline.text.startsWith('Public key') ? [outline] : outline.children;
  const rows = fields.filter(({ field }) => field !== 'framing').map(rowOf);
  return { kind, title, size: count(bytes.length, 'byte'), details: card(kind, title, table(rows)) };
}

const VIEWS = {
  certificate: ({ value }, revision) => certificateView(value, revision),
  chain: ({ value, isWhole }, revision) => chainView(value, revision, isWhole),
  message: ({ value }) => messageView(value),
  crl: (item) =>
    outlineView(item, `CRL that lists ${count(item.value.size, 'certificate')}`, nameText(item.value.issuer)),
  request: (item) => outlineView(item, outlineOf(item.value).text, nameText(item.value.subject)),
  template: (item) => outlineView(item, 'Template', 'What a certificate request must hold'),
  'public-key': (item) => outlineView(item, 'Public key', item.value.type ?? 'Of an unknown type'),
  'private-key': () => ({ title: 'A private key', note: 'It is not shown, and this page has not kept it.' }),
  unknown: ({ reason }) => ({
    title: 'Not recognised',
    note: reason ? `${reason}. ${ACCEPTED}` : ACCEPTED,
    isFault: true,
  }),
  damaged: ({ reason }) => ({ title: 'Cannot be read', note: reason, isFault: true }),
};

/** A certificate may parse, and still have a part that cannot be read. */
function viewOf(item, revision) {
  const { value, error } = attempt(() => VIEWS[item.kind](item, revision));
  return value ?? VIEWS.damaged({ reason: errorText(error) });
}

/** The items, after their sum if several are certificates. */
function withChain(items) {
  const value = valuesOf(items, 'certificate');
  const isWhole = items.every(({ kind }) => kind !== 'damaged');
  return value.length > 1 ? [{ kind: 'chain', value, isWhole }, ...items] : items;
}

/** All that there is to show: after each message comes what it carries. */
export const entriesOf = (items) =>
  withChain(items).flatMap((item) => [
    item,
    ...(item.kind === 'message' ? chainsIn(item.value).flatMap(withChain) : []),
  ]);

function answerOf({ place }, { kind, title, size, note, isFault }, verdict) {
  const state = verdict?.state ?? (isFault ? 'failed' : 'plain');
  return box(
    `finding ${state}`,
    paragraph('kind', [kind, place].filter(Boolean).join(' · ')),
    box('heading', paragraph('title', title), size && paragraph('saving', size)),
    verdict && paragraph('verdict', element('strong', { className: 'badge' }, BADGES[state]), ' ', verdict.text),
    note && paragraph('note', note),
  );
}

/** The answer at a glance and the details, for the first `most` entries. */
export async function reportOn(entries, { anchors, revision, most }) {
  const shown = entries.slice(0, most);
  const { value: trust, error } = attempt(() => trustOf(anchors, entries));
  const verdicts = await Promise.all(shown.map((item) => verdictOf(item, trust)));
  const views = shown.map((item) => viewOf(item, revision));
  const answers = shown.map((item, n) => answerOf(item, views[n], verdicts[n]));
  if (error)
    answers.unshift(answerOf({}, { title: 'The trust anchors cannot be used', note: errorText(error), isFault: true }));
  return { answers, details: views.map(({ details }) => details).filter(Boolean) };
}
