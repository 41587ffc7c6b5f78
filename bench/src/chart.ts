import { ENTRANTS } from './entrants';
import type { Run } from './measure';
import { ratioOf } from './report';
import { WORKLOADS } from './workloads';

const COLUMNS = 3;
const PANEL = { width: 320, height: 178, labels: 112, bar: 17 };
const TOP = 44;

/** A longer bar is cut off, and its number says how long it is. */
const LONGEST_RATIO = 3;
const PIXELS_PER_RATIO = 54;

/** One panel of bars for each workload on PostgreSQL. */
export function chartOf(runs: readonly Run[]): string {
  const times = runs.map((run) => run.postgres).filter((one) => one !== undefined);
  const [baseline, ...names] = ENTRANTS.postgres.map(({ name }) => name);
  const panels = Object.keys(times[0]).map((workload, position) => {
    const bars = names.map((name, row) => {
      const { median } = ratioOf(times, workload, name, baseline);
      const [y, width] = [26 + row * PANEL.bar, Math.round(Math.min(median, LONGEST_RATIO) * PIXELS_PER_RATIO)];
      const [fill, weight] = name === 'Decorm' ? ['#1a66c2', 'bold'] : ['#b9c0c9', 'normal'];
      return (
        `<g font-weight="${weight}"><text x="${PANEL.labels - 6}" y="${y + 10}" text-anchor="end">${name}</text>` +
        `<rect x="${PANEL.labels}" y="${y}" width="${width}" height="12" fill="${fill}"/>` +
        `<text x="${PANEL.labels + Math.max(width, PIXELS_PER_RATIO) + 4}" y="${y + 10}">${median.toFixed(2)}</text></g>`
      );
    });
    const line = `M${PANEL.labels + PIXELS_PER_RATIO} 22v${names.length * PANEL.bar + 3}`;
    const [x, y] = [16 + (position % COLUMNS) * PANEL.width, TOP + Math.floor(position / COLUMNS) * PANEL.height];
    return [
      `<g transform="translate(${x} ${y})"><text y="12" font-size="13" font-weight="bold">${WORKLOADS[workload].title}</text>`,
      ...bars,
      `<path d="${line}" stroke="#1f2328" stroke-dasharray="3 2"/></g>`,
    ].join('\n');
  });
  const [width, height] = [COLUMNS * PANEL.width + 24, TOP + Math.ceil(panels.length / COLUMNS) * PANEL.height - 16];
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" font-family="sans-serif" font-size="12" fill="#1f2328">`,
    `<rect width="${width}" height="${height}" fill="#fff"/>`,
    `<text x="16" y="26" font-size="14">Time on PostgreSQL as a share of plain pg's, the dashed line. Lower is better; bars end at ${LONGEST_RATIO}.</text>`,
    ...panels,
    '</svg>\n',
  ].join('\n');
}
