import { formatCell } from './measure.js';

const [LABEL, PLOT, ROW, GAP] = [150, 210, 30, 70];

function panel(left, title, figures) {
  const most = Math.max(1, ...figures.map(({ high }) => high));
  const x = (ratio) => (left + (ratio / most) * PLOT).toFixed(1);
  const bars = figures.map(({ median, low, high }, row) => {
    const y = 44 + row * ROW;
    const range =
      high > low ? `<path d="M${x(low)} ${y + 5}v10m0 -5H${x(high)}m0 -5v10" stroke="#1f2328"/>` : '';
    return `<rect x="${left}" y="${y}" width="${(x(median) - left).toFixed(1)}" height="20" fill="${row ? '#6cb0f5' : '#c4cbd3'}"/>${range}
<text x="${Number(x(high)) + 6}" y="${y + 15}">${formatCell(median)} ×</text>`;
  });
  return [`<text x="${left}" y="26" font-weight="600">${title}</text>`, ...bars].join('\n');
}

/** The rows from `compare` as SVG: a bar for each median ratio, and a whisker for its range. */
export function chart(rows) {
  const [width, height] = [LABEL + 2 * (PLOT + GAP), 50 + rows.length * ROW];
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" font-family="sans-serif" font-size="13" fill="#1f2328">
<rect width="${width}" height="${height}" fill="#fff"/>
${rows.map(({ name }, row) => `<text x="${LABEL - 10}" y="${59 + row * ROW}" text-anchor="end">${name}</text>`).join('\n')}
${panel(
  LABEL,
  'Call to result (less is better)',
  rows.map(({ ms }) => ms),
)}
${panel(
  LABEL + PLOT + GAP,
  'Starts a second (more is better)',
  rows.map(({ rate }) => rate),
)}
</svg>
`;
}
