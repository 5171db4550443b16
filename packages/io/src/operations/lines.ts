import { checkOptions, invalidType, outOfRange, show } from '#runtime:errors';
import { currentTask, scheduler, shouldYield } from '#runtime:scheduler';
import type { Task } from '#runtime:threads';
import type { Sequence, Suspension, Waitable } from '#runtime:waits';
import { checkCount, checkFlag } from '../arguments.js';
import { endOfFile } from '../errors.js';
import { type LineOptions, MAX_LINE_LENGTH, MORE, type More, type Reader } from '../text/reader.js';
import { Done } from './done.js';
import type { Face } from './operation.js';
import { Read } from './read.js';

type Step = IteratorResult<string, undefined>;

const PLAIN: LineOptions = { separator: '\n', limit: Infinity, chomp: false, maxLineLength: MAX_LINE_LENGTH };
const OPTIONS = Object.keys(PLAIN);

export function parseLineOptions(call: string, options: Partial<LineOptions> | undefined): LineOptions {
  if (options === undefined) return PLAIN;
  options = checkOptions(call, options, OPTIONS);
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

/** A line that is in the buffer, if `task` may take it without an interrupt, a hook or a switch coming first. */
function takeReadyLine({ channel }: Face, options: LineOptions, task: Task): string | undefined {
  if (task.alerted || task.inherited.ioScheduler !== null || task.inherited.simulation !== null) return undefined;
  if (!shouldYield(task)) return channel.isOpen ? channel.reader.quickLine(options) : undefined;
  // So that the usual way, which is taken now, asks the clock again.
  scheduler.fuel = 0;
}

abstract class ReadAnyLine<T> extends Read<T> {
  private readonly options: LineOptions;

  constructor(face: Face, options: LineOptions) {
    super(face);
    this.options = options;
  }

  protected abstract deliver(line: string | null): T;

  protected take(reader: Reader, atEnd: boolean): T | More {
    const line = reader.line(this.options, atEnd);
    return line === MORE ? MORE : this.deliver(line);
  }

  protected wanted(): number {
    return Infinity;
  }

  /** Most lines are in the buffer already, and the way there through `attempt` would cost more than the line. */
  override next(): IteratorResult<Suspension, T> {
    const task = scheduler.running;
    if (task === null || task.generator === null || task.parkedOn !== null || this.task !== null) return super.next();
    const line = takeReadyLine(this.face, this.options, task);
    if (line === undefined) return super.next();
    const value = this.deliver(line);
    this.task = task;
    this.succeed(value);
    return { done: true, value };
  }
}

export class Gets extends ReadAnyLine<string | null> {
  protected deliver(line: string | null): string | null {
    return line;
  }
}

export class ReadLine extends ReadAnyLine<string> {
  protected deliver(line: string | null): string {
    if (line === null) throw endOfFile();
    return line;
  }
}

class NextLine extends ReadAnyLine<Step> {
  constructor(private readonly lines: Lines) {
    super(lines.face, lines.options);
  }

  protected override take(reader: Reader, atEnd: boolean): Step | More {
    return this.lines.isOver ? this.deliver(null) : super.take(reader, atEnd);
  }

  protected deliver(line: string | null): Step {
    return line === null ? { done: true, value: undefined } : { done: false, value: line };
  }
}

export class Lines implements Sequence<string> {
  isOver = false;

  constructor(
    readonly face: Face,
    readonly options: LineOptions,
  ) {
    face.channel.checkNotMoved();
    if (options.limit === 0) throw outOfRange('lines() cannot have a limit of 0: it would give empty strings for ever');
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
    const task = currentTask();
    const value = this.isOver || task.generator !== null ? undefined : takeReadyLine(this.face, this.options, task);
    return value === undefined ? super.next() : (Promise.resolve({ done: false, value }) as Waitable<Step>);
  }
}
