/** The rows in Markdown, as docs/performance.md has them: a column for each Node, and each miss in bold. */
export function tableOf(rows) {
  const columns = [...new Set(rows.map(({ column }) => column))];
  const lines = [
    ['What', ...columns.map((column) => column ?? 'Measured'), 'Goal'],
    ['---', ...columns.map(() => '--:'), '--:'],
  ];
  for (const label of new Set(rows.map((row) => row.label))) {
    const found = columns.map((column) => rows.find((row) => row.label === label && row.column === column));
    const cells = found.map((row) => (row === undefined ? '' : row.isMet ? row.value : `**${row.value}**`));
    lines.push([label, ...cells, [...new Set(found.filter(Boolean).map(({ goal }) => goal))].join('; ')]);
  }
  return lines.map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}
