/** Makes an element. Strings become text nodes, so nothing in a certificate can turn into markup. */
export function element(tag, { style, ...properties } = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  Object.assign(node.style, style);
  for (const child of children.flat()) if (child) node.append(child);
  return node;
}

export const box = (className, ...children) => element('div', { className }, ...children);
export const paragraph = (className, ...text) => element('p', { className }, ...text);
export const button = (text, onclick) => element('button', { type: 'button', onclick }, text);
export const folded = (title, ...content) => element('details', {}, element('summary', {}, title), ...content);

export function card(kind, title, ...content) {
  const heading = box('', paragraph('kind', kind), element('h2', {}, title));
  return element('article', { className: 'card' }, heading, ...content);
}

export function saveButton(label, name, content) {
  return button(label, () => {
    const href = URL.createObjectURL(new Blob([content], { type: 'application/octet-stream' }));
    element('a', { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  });
}

export function copyButton(label, text) {
  const node = button(label, async () => {
    // A page that is served over plain HTTP has no clipboard, and a browser may refuse it to any page.
    const done = await navigator.clipboard?.writeText(text).then(
      () => true,
      () => false,
    );
    const announcement = document.getElementById('announcement');
    node.textContent = announcement.textContent = done ? 'Copied' : 'The browser refused: use Save';
    setTimeout(() => {
      node.textContent = label;
      announcement.textContent = '';
    }, 2000);
  });
  return node;
}
