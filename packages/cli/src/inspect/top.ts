// The live view. On a terminal it has the bottom rows to itself, and the program's output scrolls above them.
import { formatTop, type Sample, watchLive } from '#inspect';

const REFRESH_MS = 500;
/** Without a terminal, every frame stays in the log, so there are fewer. */
const LOG_MS = 1000;
const LOG_SIZE = [160, 40] as const;

const SAVE_CURSOR = '\x1b7';
const RESTORE_CURSOR = '\x1b8';
const CLEAR_BELOW = '\x1b[J';
const SCROLL_ALL = '\x1b[r';
const scrollOnly = (rows: number): string => `\x1b[1;${rows}r`;
const goToRow = (row: number): string => `\x1b[${row};1H`;
/** Scrolls as far as is needed for there to be `rows` rows below the cursor, and keeps the cursor on its text. */
const makeRoom = (rows: number): string => `${'\x1bD'.repeat(rows)}\x1b[${rows}A`;
const inverse = (line: string, width: number): string => `\x1b[7m${line.padEnd(width)}\x1b[0m`;

/** The result ends it, and leaves a last frame as ordinary output. */
export function startTop(): () => void {
  const { stderr } = process;
  const isLive = stderr.isTTY && process.env.TERM !== 'dumb' && stderr.rows >= 12;
  const stats = watchLive();
  const origin = performance.now();
  let before: Sample = { time: 0, ...stats() };
  /** It only grows, so that the program's output does not jump. */
  let panelRows = 0;

  function nextFrame(width: number, height: number): string[] {
    const sample = { time: performance.now() - origin, ...stats() };
    const lines = formatTop(sample, before, width, height);
    before = sample;
    return lines;
  }

  const log = (): void => void stderr.write(`${nextFrame(...LOG_SIZE).join('\n')}\n\n`);
  const removePanel = (): string => SAVE_CURSOR + SCROLL_ALL + RESTORE_CURSOR + CLEAR_BELOW;

  function draw(): void {
    const { columns, rows } = stderr;
    const [title, ...lines] = nextFrame(columns - 1, rows >> 1);
    panelRows = Math.min(rows - 2, Math.max(panelRows, 1 + lines.length));
    if (panelRows < 1) return;
    const panel = [inverse(title, columns - 1), ...lines].slice(0, panelRows).join('\r\n');
    const place = scrollOnly(rows - panelRows) + goToRow(rows - panelRows + 1);
    stderr.write(removePanel() + makeRoom(panelRows) + SAVE_CURSOR + place + panel + RESTORE_CURSOR);
  }

  const timer = (isLive ? setInterval(draw, REFRESH_MS) : setInterval(log, LOG_MS)).unref();
  if (isLive) draw();
  return () => {
    clearInterval(timer);
    if (isLive) stderr.write(`${removePanel()}${nextFrame(stderr.columns - 1, stderr.rows >> 1).join('\n')}\n`);
    else log();
  };
}
