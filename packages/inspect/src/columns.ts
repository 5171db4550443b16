import { printable } from './text.js';

const WIDE = /\p{Emoji_Presentation}|\ufe0f|[\u1100-\u115f\u2e80-\ua4cf\uac00-\ud7a3\uf900-\ufaff\uff00-\uff60]/u;
const WIDEST_CELL = 56;

/** The characters as a reader sees them, each with the number of cells that it takes. */
function cellsOf(text: string): [piece: string, width: number][] {
  if (Buffer.byteLength(text) === text.length) return Array.from(text, (character) => [character, 1]);
  return Array.from(new Intl.Segmenter().segment(text), ({ segment }) => [segment, WIDE.test(segment) ? 2 : 1]);
}

const widthOf = (text: string): number => cellsOf(text).reduce((sum, [, width]) => sum + width, 0);

/** Printable text that takes at most `width` cells of a terminal. */
export function clip(raw: string, width: number): string {
  const text = printable(raw);
  if (widthOf(text) <= width) return text;
  let room = width - 1;
  const kept = cellsOf(text).filter(([, each]) => (room -= each) >= 0);
  return `${kept.map(([piece]) => piece).join('')}…`;
}

/** Lines of a table. `alignment` has an `l` or an `r` for each column. */
export function formatColumns(alignment: string, rows: readonly (readonly (string | number)[])[]): string[] {
  const cells = rows.map((row) => row.map((cell) => clip(String(cell), WIDEST_CELL)));
  const widths = Array.from(alignment, (_, column) => Math.max(...cells.map((row) => widthOf(row[column]))));
  return cells.map((row) => {
    const padded = row.map((cell, column) => {
      const padding = ' '.repeat(widths[column] - widthOf(cell));
      return alignment[column] === 'r' ? padding + cell : cell + padding;
    });
    return padded.join('  ').trimEnd();
  });
}
