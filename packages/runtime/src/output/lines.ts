// Holds back a Ractor's unfinished line for a moment, so that a line written in pieces still comes out whole.
import { type RealTimer, setTimeout } from '../real-timers.js';
import type { Descriptor } from './host.js';
import { writeWhole } from './streams.js';

/** How long a prompt, which never gets its newline, is held. */
const HOLD_MS = 100;
const HOLD_BYTES = 1 << 20;
/** The limit for a Ractor that computes between its writes, and so lets no timer fire. */
const BUSY_HOLD_MS = 1000;
const NEWLINE = 10;
const CARRIAGE_RETURN = 13;

interface UnfinishedLine {
  fd: Descriptor;
  pieces: Buffer[];
  size: number;
  since: number;
}

export const unfinishedLines = new Map<object, UnfinishedLine>();
let timer: RealTimer | undefined;

export function writeLines(writer: object, fd: Descriptor, bytes: Buffer): void {
  // Sending the other stream's piece first keeps the writer's own order across the two.
  if (unfinishedLines.size > 0 && unfinishedLines.get(writer)?.fd !== fd) flushOutput(writer);
  const end = bytes.lastIndexOf(NEWLINE) + 1;
  if (end > 0) {
    const lines = end === bytes.length ? bytes : bytes.subarray(0, end);
    const start = unfinishedLines.get(writer);
    unfinishedLines.delete(writer);
    writeWhole(fd, start ? Buffer.concat([...start.pieces, lines]) : lines);
  }
  if (end < bytes.length) hold(writer, fd, Buffer.from(bytes.subarray(end)));
}

function hold(writer: object, fd: Descriptor, piece: Buffer): void {
  const now = performance.now();
  let line = unfinishedLines.get(writer);
  if (!line) unfinishedLines.set(writer, (line = { fd, pieces: [], size: 0, since: now }));
  line.pieces.push(piece);
  line.size += piece.length;
  const redraws = piece.includes(CARRIAGE_RETURN);
  if (redraws || line.size >= HOLD_BYTES || now - line.since >= BUSY_HOLD_MS) flushOutput(writer);
  else timer ??= setTimeout(flushOverdue, HOLD_MS);
}

function flushOverdue(): void {
  const now = performance.now();
  for (const [writer, line] of unfinishedLines) if (now - line.since >= HOLD_MS) flushOutput(writer);
  timer = unfinishedLines.size > 0 ? setTimeout(flushOverdue, HOLD_MS / 4) : undefined;
}

/** Writes out the unfinished line of one writer, or of all. It costs nothing when there is none. */
export function flushOutput(writer?: object): void {
  if (unfinishedLines.size === 0) return;
  for (const each of writer ? [writer] : unfinishedLines.keys()) {
    const line = unfinishedLines.get(each);
    if (!line) continue;
    unfinishedLines.delete(each);
    try {
      writeWhole(line.fd, Buffer.concat(line.pieces));
    } catch {
      // The reader has gone. The write that was held has already succeeded; the next one reports it.
    }
  }
}
