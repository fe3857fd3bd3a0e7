import { diagnoseCbor, layoutOf, outlineOf, toPem } from 'cose-c509';
import { asC509, asX509, GROUPS, groupOf, sizeIn } from './convert.js';
import { box, card, copyButton, element, folded, paragraph, saveButton } from './dom.js';
import { lines, rowOf, stacks, table } from './tables.js';
import { count, hex, nameText, savingText, sum } from './text.js';

const FORMATS = { x509: 'X.509', c509: 'C509' };

const extensionSizes = (certificate) =>
  layoutOf(certificate)
    .find(({ field }) => field === 'extensions')
    ?.parts.map(({ length }) => length) ?? [];

/** One row for each extension, and one for what is around them. */
function extensionRows(group, outline, forms) {
  const parts = forms.map(extensionSizes);
  const rows = (outline?.children ?? []).map((extension, index) => ({
    ...group,
    ...rowOf(extension),
    sizes: parts.map((sizes) => sizes[index] ?? 0),
  }));
  const sizes = group.sizes.map((size, n) => size - sum(parts[n]));
  return [{ ...group, value: count(rows.length, 'extension'), sizes }, ...rows];
}

function rowsOf(group, outline, forms) {
  const found = group.fields.flatMap((name) => outline.children.filter(({ field }) => field === name));
  const [first] = found;
  if (group.tone === 'extension') return extensionRows(group, first, forms);
  if (group.tone === 'validity') return { ...group, value: lines(found.length > 1 ? found : first.children) };
  // Keys and signatures are many lines of hex.
  const [value, below] = rowOf(first).value;
  return { ...group, value: below ? folded(value ?? 'Value', below) : value };
}

function encoding(certificate) {
  const { format, bytes, revision } = certificate;
  const coloured = layoutOf(certificate).map(({ field, bytes }) =>
    element('span', { className: groupOf(field).tone, title: field }, hex(bytes)),
  );
  const isX509 = format === 'x509';
  const text = isX509 ? toPem(certificate) : diagnoseCbor(bytes);
  const actions = isX509
    ? [copyButton('Copy PEM', text), saveButton('Save DER', 'certificate.der', bytes)]
    : [copyButton('Copy hex', hex(bytes)), saveButton('Save C509', 'certificate.c509', bytes)];
  return box(
    format,
    box('heading', element('h3', {}, isX509 ? 'X.509' : `C509, ${revision}`), box('controls', actions)),
    folded('Bytes', element('pre', { className: 'hex' }, coloured)),
    folded(isX509 ? 'PEM' : 'Diagnostic notation', element('pre', {}, text)),
  );
}

/** A certificate beside its other form. X.509 is converted to `revision`, and C509 is measured as it came. */
export function certificateView(certificate, revision) {
  const { format, type, bytes } = certificate;
  const [x509, chosen] = [asX509(certificate), asC509(certificate, revision)];
  const c509 = format === 'c509' ? { value: certificate } : chosen;
  const forms = [x509.value, c509.value].filter(Boolean);
  const names = forms.map((form) => FORMATS[form.format]);
  const groups = GROUPS.map((group) => ({ ...group, sizes: forms.map((form) => sizeIn(form, group)) }));
  const outline = outlineOf(certificate);

  const kind = `${type === 2 ? 'Natively signed ' : ''}${FORMATS[format]} certificate`;
  const title = nameText(certificate.subject);
  const size = forms.length === 2 ? savingText(...forms.map((form) => form.bytes.length)) : count(bytes.length, 'byte');
  const note = x509.reason
    ? `No X.509 form. ${x509.reason}`
    : chosen.reason && `No C509 form in ${revision}. ${chosen.reason}`;
  const details = card(
    kind,
    title,
    stacks(groups, names),
    type === 2 && paragraph('muted', 'Its issuer signed these C509 bytes directly, so it needs no X.509 form.'),
    table(
      groups.flatMap((group) => rowsOf(group, outline, forms)),
      names.map((name) => `Bytes in ${name}`),
    ),
    paragraph('muted', outline.children.at(-1).text),
    box('encodings', [...new Set([...forms, chosen.value])].filter(Boolean).map(encoding)),
  );
  return { kind, title, size, note, details };
}
