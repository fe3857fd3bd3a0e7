/** Makes an element. Strings become text nodes, so nothing in a certificate can turn into markup. */
export function element(tag, { style, ...properties } = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  Object.assign(node.style, style);
  for (const child of children.flat()) if (child) node.append(child);
  return node;
}

export const paragraph = (className, text) => element('p', { className }, text);

export const card = (kind, title, aside, ...content) =>
  element(
    'article',
    { className: 'card' },
    element(
      'div',
      { className: 'heading' },
      element('div', {}, paragraph('kind', kind), element('h2', {}, title)),
      aside,
    ),
    ...content,
  );

/** Rows of `{ label, value, tone, sizes }`, with a bar for each size. All bars share one scale. */
export function sizeTable(columns, rows) {
  const largest = rows.reduce((most, { sizes }) => Math.max(most, ...sizes), 1);
  const heading = (text, className = '') => element('th', { scope: 'col', className }, text);
  const meter = (size) => {
    const bar = element('div', { className: 'bar', style: { width: `${(100 * size) / largest}%` } });
    return element('td', { className: 'size' }, element('div', { className: 'meter' }, String(size), bar));
  };
  const row = ({ label, value, tone, sizes }) =>
    element(
      'tr',
      { className: tone },
      element('th', { scope: 'row' }, label),
      element('td', {}, value),
      sizes.map(meter),
    );
  const headings = [heading('Field'), heading('Value'), ...columns.map((name) => heading(name, 'size'))];
  return element('table', {}, element('thead', {}, element('tr', {}, headings)), element('tbody', {}, rows.map(row)));
}

export function saveButton(name, content) {
  const onclick = () => {
    const href = URL.createObjectURL(new Blob([content], { type: 'application/octet-stream' }));
    element('a', { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  };
  return element('button', { type: 'button', onclick }, `Save ${name}`);
}
