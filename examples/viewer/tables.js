import { box, element } from './dom.js';
import { count, sum } from './text.js';

/** The lines of an outline, nested as they are. */
export function lines(outlines) {
  const items = outlines.map(({ text, children }) => element('li', {}, text, lines(children)));
  return items.length > 0 && element('ul', { className: 'lines' }, items);
}

/** A line of an outline as a row: its label, and its value with the lines below it. */
export function rowOf({ text, children }) {
  const [, label = text, value] = /^(.*?):(?: (.*))?$/s.exec(text) ?? [];
  return { label, value: [value, lines(children)] };
}

/** Rows of `{ label, value, tone, sizes }`, with a bar for each size. All bars share one scale. */
export function table(rows, columns = [], titles = ['Field', 'Value']) {
  const largest = rows.reduce((most, { sizes = [] }) => Math.max(most, ...sizes), 1);
  const heading = (text, className = '') => element('th', { scope: 'col', className }, text);
  const meter = (size) => {
    const bar = element('div', { className: 'bar', style: { width: `${(100 * size) / largest}%` } });
    return element('td', { className: 'size' }, box('meter', String(size), bar));
  };
  const row = ({ label, value, tone = '', sizes = [] }) =>
    element(
      'tr',
      { className: tone },
      element('th', { scope: 'row' }, label),
      element('td', {}, value),
      sizes.map(meter),
    );
  const headings = [...titles.map((title) => heading(title)), ...columns.map((name) => heading(name, 'size'))];
  return element('table', {}, element('thead', {}, element('tr', {}, headings)), element('tbody', {}, rows.map(row)));
}

/** One bar for each form, on one scale, cut into the `tone` and `sizes` of the rows. */
export function stacks(rows, names) {
  const totals = names.map((_, n) => sum(rows.map(({ sizes }) => sizes[n])));
  const cells = names.flatMap((name, n) => {
    const segments = rows.map(({ label, tone, sizes }) => {
      const style = { width: `${(100 * sizes[n]) / Math.max(...totals)}%` };
      return element('span', { className: tone, title: `${label}: ${count(sizes[n], 'byte')}`, style });
    });
    return [element('strong', {}, name), box('stack', segments), box('muted', count(totals[n], 'byte'))];
  });
  return box('totals', cells);
}
