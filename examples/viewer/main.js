import { defaultLimits, inspectMessage, parseCertificate, unpackFile } from 'cose-c509';
import { certificateCard } from './certificate.js';
import { card, element, paragraph } from './dom.js';
import { certificatesIn, messageCard } from './message.js';
import { samples } from './samples.js';
import { holdsPrivateKey } from './secrets.js';
import { attempt, count } from './text.js';

const MOST_CARDS = 20;
const OTHER_KINDS = {
  'private-key': 'A private key, which this page never shows',
  'public-key': 'A public key',
  request: 'A certificate request',
  template: 'A certificate request template',
  crl: 'A CRL',
  other: 'A PEM block of another kind',
};

const [input, file, open, revision, status, output] = ['input', 'file', 'open', 'revision', 'status', 'output'].map(
  (id) => document.getElementById(id),
);

const failure = (title, reason) => card('Error', title, undefined, paragraph('error', reason));

/** Functions that each draw one card, so that only those that are shown cost anything. */
function cardsOf({ kind, bytes }) {
  const draw = (certificate) => certificateCard(certificate, revision.value);
  if (kind === 'certificate') {
    const { value, refusal } = attempt(() => parseCertificate(bytes));
    return [() => (value ? draw(value) : failure('This certificate cannot be read', refusal))];
  }
  if (kind === 'message') {
    const { value, refusal } = attempt(() => inspectMessage(bytes));
    if (refusal) return [() => failure('This COSE message cannot be read', refusal)];
    return [() => messageCard(value), ...certificatesIn(value).map((certificate) => () => draw(certificate))];
  }
  return [() => card('Passed over', OTHER_KINDS[kind])];
}

let draw = () => [];

function show(source, note = '') {
  const { value: entries, refusal } = source === '' ? { value: [] } : attempt(() => unpackFile(source));
  const cards = entries?.flatMap(cardsOf) ?? [() => failure('This is not a certificate or a COSE message', refusal)];
  const cut = cards.length > MOST_CARDS ? `Showing the first ${MOST_CARDS} of ${count(cards.length, 'item')}.` : '';
  status.textContent = `${note} ${cut}`.trim();
  draw = () => cards.slice(0, MOST_CARDS).map((each) => each());
  output.replaceChildren(...draw());
}

function showText() {
  const text = input.value.trim();
  if (!holdsPrivateKey(text)) return show(text);
  input.value = '';
  show(text, 'The text held a private key, so the box was emptied.');
}

async function showFile(chosen) {
  if (!chosen) return;
  input.value = '';
  show('');
  const refuse = (reason) => output.replaceChildren(failure('This file cannot be read', reason));
  if (chosen.size > defaultLimits.fileBytes)
    return refuse(`It is larger than ${count(defaultLimits.fileBytes, 'byte')}.`);
  const buffer = await chosen.arrayBuffer().catch((error) => refuse(error.message));
  if (buffer) show(new Uint8Array(buffer), `Read a file of ${count(chosen.size, 'byte')}.`);
}

function showSample(text) {
  input.value = text;
  showText();
}

let pending;
input.addEventListener('input', () => {
  // Text of several lines may arrive as several events. It is judged whole, and before it is painted.
  cancelAnimationFrame(pending);
  pending = requestAnimationFrame(showText);
});
revision.addEventListener('change', () => output.replaceChildren(...draw()));
open.addEventListener('click', () => file.click());
file.addEventListener('change', () => {
  showFile(file.files[0]);
  file.value = '';
});
for (const type of ['dragover', 'dragleave', 'drop']) {
  document.addEventListener(type, (event) => {
    // Dragged text is left to the box.
    if (!event.dataTransfer.types.includes('Files')) return;
    event.preventDefault();
    document.body.classList.toggle('dragging', type === 'dragover');
    if (type === 'drop') showFile(event.dataTransfer.files[0]);
  });
}
for (const [name, text] of Object.entries(samples)) {
  document
    .getElementById('samples')
    .append(element('button', { type: 'button', onclick: () => showSample(text) }, name));
}
showSample(Object.values(samples)[0]);
