// Word frequencies over files and folders, on every core. Arguments: [--top 10] [--encoding NAME] PATH...
import { isUtf8 } from 'node:buffer';
import { readdirSync, realpathSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs, stripVTControlCharacters } from 'node:util';
import { config, type Op, Port, Ractor } from 'manycore';
import { IO } from 'manycore/io';

/** A large file is shared out in pieces. Without `end`, the piece is the whole file, which may be a pipe. */
type Piece = { path: string; start: number; end?: number };
type Report = { ractor: Ractor<unknown>; path?: string; problem?: string };

const PIECE = 4 << 20;
const WORD = /[\p{L}\p{N}][\p{L}\p{M}\p{N}]*(?:'[\p{L}\p{M}]+)*/gu;

function encodingOf(head: Buffer, fallback: string): string {
  if (head[0] === 0xff && head[1] === 0xfe) return 'utf-16le';
  if (head[0] === 0xfe && head[1] === 0xff) return 'utf-16be';
  return head[0] === 0xef && head[1] === 0xbb && head[2] === 0xbf ? 'utf-8' : fallback;
}

/** The position of the first space or line break from `position` on, so that no piece cuts a word. */
function* nextGap(file: IO, position: number, size: number, encoding: string): Op<number> {
  const unit = encoding.startsWith('utf-16') ? 2 : 1;
  while (position > 0 && position + unit <= size) {
    const bytes = yield* file.pread(4096, position);
    for (let i = 0; i + unit <= bytes.length; i += unit, position += unit) {
      if ((encoding === 'utf-16be' ? bytes.readUIntBE(i, unit) : bytes.readUIntLE(i, unit)) <= 0x20) return position;
    }
  }
  return position > 0 ? size : 0;
}

function* readPiece({ path, start, end }: Piece, fallback: string): Op<string> {
  const file = yield* IO.open(path);
  try {
    let bytes = (yield* end === undefined ? file.read() : file.pread(3, 0)) ?? Buffer.alloc(0);
    const encoding = encodingOf(bytes, fallback);
    if (end !== undefined) {
      const { size } = statSync(path);
      const [from, to] = [yield* nextGap(file, start, size, encoding), yield* nextGap(file, end, size, encoding)];
      bytes = to > from ? yield* file.pread(to - from, from) : Buffer.alloc(0);
    }
    // Streaming mode avoids a Node 20 shortcut that decodes windows-1252 as Latin-1.
    const text = new TextDecoder(encoding).decode(bytes, { stream: encoding === 'windows-1252' });
    if (text.includes('\0'))
      throw new Error('it is binary, or UTF-16 without a byte-order mark (try --encoding utf-16le)');
    if (encoding === 'utf-8' && !isUtf8(bytes)) throw new Error('it is not UTF-8 (try --encoding windows-1252)');
    return text;
  } finally {
    yield* file.close();
  }
}

function countWords(text: string, counts: Map<string, number>): void {
  const words = stripVTControlCharacters(text)
    .normalize()
    .toLowerCase()
    .replaceAll('’', "'")
    .replaceAll('\u00ad', '')
    .match(WORD);
  for (const word of words ?? []) counts.set(word, (counts.get(word) ?? 0) + 1);
}

/** Each report also asks for the next piece. The counts cross to the main Ractor only once, as the result. */
function* counter(reports: Port<Report>, encoding: string): Op<Map<string, number>> {
  const counts = new Map<string, number>();
  reports.send({ ractor: Ractor.current });
  for (let piece; (piece = yield* Ractor.receive<Piece | null>());) {
    let problem: string | undefined;
    try {
      countWords(yield* readPiece(piece, encoding), counts);
    } catch (error) {
      problem = (error as Error).message;
    }
    reports.send({ ractor: Ractor.current, path: piece.path, problem });
  }
  return counts;
}

function readCommandLine() {
  try {
    const { values, positionals: paths } = parseArgs({
      options: { top: { type: 'string', default: '10' }, encoding: { type: 'string', default: 'utf-8' } },
      allowPositionals: true,
    });
    if (!/^\d+$/.test(values.top)) throw new Error(`--top takes a whole number, not "${values.top}"`);
    if (paths.length === 0) throw new Error('name at least one file or folder');
    for (const path of paths) statSync(path);
    return { paths, top: Number(values.top), encoding: new TextDecoder(values.encoding).encoding };
  } catch (error) {
    console.error(`${(error as Error).message}\nUsage: wordcount [--top 10] [--encoding NAME] PATH...`);
    process.exit(2);
  }
}

const { paths, top, encoding } = readCommandLine();
const pieces: Piece[] = [];
const seen = new Set<string>();
const problems = new Map<string, string>();

function collect(path: string, named: boolean): void {
  try {
    const stats = statSync(path);
    // Links may lead to one place twice, or in a circle.
    const identity = stats.isFile() || stats.isDirectory() ? realpathSync(path) : path;
    if (seen.has(identity)) return;
    seen.add(identity);
    if (stats.isDirectory()) for (const name of readdirSync(path)) collect(join(path, name), false);
    else if (stats.size > PIECE)
      for (let start = 0; start < stats.size; start += PIECE) pieces.push({ path, start, end: start + PIECE });
    else if (stats.isFile() || named) pieces.push({ path, start: 0 });
  } catch (error) {
    problems.set(path, (error as Error).message);
  }
}
for (const path of paths) collect(path, true);

const reports = new Port<Report>();
const counters = Array.from({ length: Math.min(config().maxCpu, pieces.length) }, () =>
  Ractor.spawn(counter, reports, encoding),
);

const files = new Set<string>();
for (let next = 0, done = 0; next < pieces.length + counters.length; next++) {
  const { ractor, path, problem } = await reports.receive();
  ractor.send(pieces[next] ?? null);
  if (path === undefined) continue;
  if (problem) problems.set(path, problem);
  else files.add(path);
  if (process.stderr.isTTY) process.stderr.write(`\rcounting: ${Math.floor((100 * ++done) / pieces.length)}%`);
}
if (process.stderr.isTTY) process.stderr.write('\r\x1b[K');

const totals = new Map<string, number>();
for (const ractor of counters) {
  for (const [word, count] of await ractor.value()) totals.set(word, (totals.get(word) ?? 0) + count);
}
const ranked = [...totals].sort(([a, m], [b, n]) => n - m || (a < b ? -1 : 1));
const words = ranked.reduce((sum, [, count]) => sum + count, 0);

for (const [path, problem] of problems)
  console.error(`skipped ${files.has(path) ? 'part of ' : ''}${path}: ${problem}`);
for (const [word, count] of ranked.slice(0, top)) console.log(`${String(count).padStart(10)} ${word}`);
console.log(`${words} words, ${ranked.length} different, in ${files.size} ${files.size === 1 ? 'file' : 'files'}`);
if (paths.some((path) => problems.has(path))) process.exitCode = 1;
