import { enableMlDsa } from 'cose-c509/ml-dsa';
import { button, element, paragraph } from './dom.js';
import { readItems, valuesOf } from './read.js';
import { entriesOf, reportOn } from './report.js';
import { samples } from './samples.js';
import { Source } from './source.js';
import { count, nameText } from './text.js';

/** Entries drawn at a time. A bundle may have thousands. */
const PAGE = 20;

enableMlDsa();

const byId = (id) => document.getElementById(id);
const [answer, details, revision, anchorPanel] = ['answer', 'details', 'revision', 'anchor'].map(byId);
const input = new Source(byId('input'), show);
const anchor = new Source(anchorPanel, show);

function anchorText({ kind, value, reason, place }) {
  if (kind === 'certificate') return `Trusted: ${nameText(value.subject)}`;
  if (kind === 'crl') return `CRL of ${nameText(value.issuer)}`;
  return `Not used${place && ` (${place})`}: ${reason ?? 'it is not a certificate or a CRL'}`;
}

/** Lists what the anchor's box holds, and gives what the answer must say of it. */
function showAnchors(items, isSampleRoot) {
  const trusted = valuesOf(items, 'certificate').length;
  const unused = items.length - trusted - valuesOf(items, 'crl').length;
  const otherwise = isSampleRoot ? "the sample's root" : 'none';
  byId('anchor-count').textContent = trusted > 0 ? count(trusted, 'certificate') : otherwise;
  byId('anchor-list').replaceChildren(...items.map((item) => element('li', {}, anchorText(item))));
  return unused > 0 ? `${count(unused, 'item')} given as a trust anchor cannot be used.` : '';
}

let latest;

async function show(reveal, most = PAGE) {
  const turn = Symbol();
  latest = turn;
  answer.ariaBusy = 'true';
  const [items, anchors] = await Promise.all([input.items, anchor.items]);
  const entries = entriesOf(items);
  // A sample brings its own root, which serves for that sample alone.
  const roots = (anchors.length === 0 && items[0]?.sampleAnchors) || anchors;
  const report = await reportOn(entries, { anchors: roots, revision: revision.value, most });
  if (turn !== latest) return;

  const rest = entries.length - most;
  const notices = [
    input.notice,
    anchor.notice,
    showAnchors(anchors, roots !== anchors),
    rest > 0 && `Showing ${most} of ${entries.length}.`,
  ];
  if (entries.length === 0) notices.push('Nothing is loaded. Paste something, drop files, or try a sample.');
  answer.replaceChildren(...notices.filter(Boolean).map((text) => paragraph('notice', text)), ...report.answers);
  details.replaceChildren(...report.details);
  if (rest > 0) details.prepend(button(`Show ${Math.min(rest, PAGE)} more`, () => show(false, most + PAGE)));
  answer.ariaBusy = 'false';
  // Firefox scrolls back to the caret of a box whose text was set, at the start of the next frame.
  if (reveal) requestAnimationFrame(() => answer.scrollIntoView({ block: 'nearest' }));
}

async function sampleItems(make) {
  const { file, root } = await make();
  return readItems(file).map((item) => ({ ...item, sampleAnchors: root && readItems(root) }));
}

const showSample = (name) => input.takeItems(sampleItems(samples[name]), `Sample: ${name}`);
const sourceAt = (target) => (anchorPanel.contains(target) ? anchor : input);

document.addEventListener('paste', (event) => {
  event.preventDefault();
  sourceAt(document.activeElement).takeTransfer(event.clipboardData);
});
for (const type of ['dragover', 'dragleave', 'drop']) {
  document.addEventListener(type, (event) => {
    event.preventDefault();
    const source = sourceAt(event.target);
    byId('input').classList.toggle('dragging', type === 'dragover' && source === input);
    anchorPanel.classList.toggle('dragging', type === 'dragover' && source === anchor);
    if (type === 'drop') source.takeTransfer(event.dataTransfer);
  });
}
revision.addEventListener('change', () => show(false));
byId('samples').append(...Object.keys(samples).map((name) => button(name, () => showSample(name))));
showSample(Object.keys(samples)[0]);
