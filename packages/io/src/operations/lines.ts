import { checkOptions, currentTask, invalidType, outOfRange, type Sequence, shouldYield, show } from '#runtime';
import type { Waitable } from '#runtime';
import { checkCount, checkFlag } from '../arguments.js';
import { type LineOptions, MAX_LINE_LENGTH, MORE, type More, type Reader } from '../text/reader.js';
import { Done } from './done.js';
import type { Face } from './operation.js';
import { ReadAnyLine } from './read.js';

type Step = IteratorResult<string, undefined>;

const PLAIN: LineOptions = { separator: '\n', limit: Infinity, chomp: false, maxLineLength: MAX_LINE_LENGTH };
const OPTIONS = Object.keys(PLAIN);

export function parseLineOptions(call: string, options: Partial<LineOptions> | undefined): LineOptions {
  if (options === undefined) return PLAIN;
  checkOptions(call, options, OPTIONS);
  const { separator = '\n', limit = Infinity, chomp = false } = options;
  if (separator !== null && typeof separator !== 'string') {
    throw invalidType(`the separator of ${call} must be a string or null, not ${show(separator)}`);
  }
  if (typeof limit !== 'number') throw invalidType(`the limit of ${call} must be a number, not ${show(limit)}`);
  if (!Number.isInteger(limit) && limit !== Infinity)
    throw outOfRange(`the limit of ${call} must be whole, not ${limit}`);
  checkFlag(`the chomp option of ${call}`, chomp);
  const isCut = limit >= 0 && limit !== Infinity;
  // Whoever asks for everything, or names a limit, has said how much may be buffered.
  const { maxLineLength = separator === null || isCut ? Infinity : MAX_LINE_LENGTH } = options;
  if (maxLineLength !== Infinity) checkCount(`the maxLineLength of ${call}`, maxLineLength, 1);
  return { separator, limit: isCut ? limit : Infinity, chomp, maxLineLength };
}

class NextLine extends ReadAnyLine<Step> {
  private readonly lines: Lines;

  constructor(lines: Lines) {
    super(lines.face, lines.options);
    this.lines = lines;
  }

  protected take(reader: Reader, atEnd: boolean): Step | More {
    const line = this.lines.isOver ? null : reader.line(this.options, atEnd);
    return line === MORE ? MORE : line === null ? { done: true, value: undefined } : { done: false, value: line };
  }
}

export class Lines implements Sequence<string> {
  readonly face: Face;
  readonly options: LineOptions;
  isOver = false;

  constructor(face: Face, options: LineOptions) {
    face.channel.checkNotMoved();
    if (options.limit === 0) throw outOfRange('lines() cannot have a limit of 0: it would give empty strings for ever');
    this.face = face;
    this.options = options;
  }

  next(): Waitable<Step> {
    return this.isOver ? new Done<Step>({ done: true, value: undefined }) : new NextLine(this);
  }

  /** Leaves the IO open. A `next()` that still waits ends too, and takes nothing. */
  return(): Waitable<Step> {
    this.isOver = true;
    this.face.channel.descriptor.wakeAll();
    return this.next();
  }

  [Symbol.asyncIterator](): Sequence<string> {
    return new AwaitedLines(this.face, this.options);
  }
}

/** What `for await` loops over. It awaits every step at once, so a line that is ready can go in a plain promise. */
class AwaitedLines extends Lines {
  override next(): Waitable<Step> {
    const { channel } = this.face;
    const task = currentTask();
    const isPlain = !this.isOver && !task.alerted && task.inherited.ioScheduler === null && channel.isOpen;
    if (!isPlain || task.generator !== null || shouldYield(task)) return super.next();
    const value = channel.reader.quickLine(this.options);
    return value === undefined ? super.next() : (Promise.resolve({ done: false, value }) as Waitable<Step>);
  }
}
