// Reads a trace in pieces, so that its size is limited neither by memory nor by the longest string.
import { createReadStream } from 'node:fs';
import { show } from '#runtime:errors';
import { HEADER_EVENT, TRACE_VERSION } from './format.js';

/** Nothing in a file is trusted to have the right type. */
export type TraceEvent = Readonly<Record<string, unknown>>;

export class TraceError extends Error {
  override readonly name = 'TraceError';
  readonly code = 'ERR_BAD_TRACE';
}

const LONGEST_EVENT = 1 << 20;
const LONGEST_OPENING = 256;
/** As written, or as saved again by a tool that prefers the object form. The bytes are read as Latin-1. */
const OPENING = /^(?:\xef\xbb\xbf)?\s*(?:\{\s*"traceEvents"\s*:\s*)?\[/;
const [QUOTE, BACKSLASH, COMMA, OPEN, CLOSE, END, SPACE] = Buffer.from('"\\,{}] ');

/** Splits the bytes of a trace into events. One that is cut off at the end is left out. */
export class TraceParser {
  private readonly name: string;
  private readonly onEvent: (event: TraceEvent) => void;
  /** Bytes that hold no whole event yet, and where in the file they start. */
  private rest: Buffer = Buffer.alloc(0);
  private offset = 0;
  private stage: 'opening' | 'header' | 'events' | 'closed' = 'opening';

  constructor(name: string, onEvent: (event: TraceEvent) => void) {
    this.name = name;
    this.onEvent = onEvent;
  }

  push(chunk: Uint8Array): void {
    if (this.stage === 'closed') return;
    this.rest = Buffer.concat([this.rest, chunk]);
    if (this.stage === 'opening') {
      const opening = OPENING.exec(this.rest.toString('latin1', 0, LONGEST_OPENING));
      if (opening === null && this.rest.length < LONGEST_OPENING) return;
      if (opening === null) throw this.notATrace();
      this.consume(opening[0].length);
      this.stage = 'header';
    }
    this.takeEvents();
    if (this.rest.length > LONGEST_EVENT) throw this.damaged(0);
  }

  end(): void {
    if (this.stage === 'opening' || this.stage === 'header') throw this.notATrace();
  }

  private takeEvents(): void {
    const bytes = this.rest;
    /** The start and end of each whole event, then the start of one that is not. */
    const bounds: number[] = [];
    let depth = 0;
    let at = 0;
    for (; at < bytes.length; at++) {
      const byte = bytes[at];
      if (depth > 0) {
        if (byte === QUOTE) while (++at < bytes.length && bytes[at] !== QUOTE) at += Number(bytes[at] === BACKSLASH);
        else if (byte === OPEN) depth++;
        else if (byte === CLOSE && --depth === 0) bounds.push(at + 1);
      } else if (byte === OPEN) {
        depth = 1;
        bounds.push(at);
      } else if (byte > SPACE && byte !== COMMA) {
        break;
      }
    }
    const unfinished = depth > 0 ? (bounds.pop() as number) : bytes.length;
    if (bounds.length > 0) this.parse(bounds);
    if (at >= bytes.length) return this.consume(unfinished);
    if (bytes[at] !== END || this.stage === 'header') throw this.damaged(at);
    this.stage = 'closed';
    this.consume(bytes.length);
  }

  /** One call of JSON.parse for many events is far quicker than one for each. */
  private parse(bounds: number[]): void {
    const read = (start: number, end: number): TraceEvent[] | undefined => {
      try {
        return JSON.parse(`[${this.rest.toString('utf8', start, end)}]`);
      } catch {
        return undefined;
      }
    };
    const events = read(bounds[0], bounds[bounds.length - 1]);
    if (events === undefined) {
      throw this.damaged(bounds.find((start, i) => i % 2 === 0 && !read(start, bounds[i + 1])) ?? bounds[0]);
    }
    if (this.stage === 'header') this.checkHeader(events[0]);
    this.stage = 'events';
    for (const event of events) this.onEvent(event);
  }

  private checkHeader({ name, args }: TraceEvent): void {
    const version = (args as TraceEvent | null | undefined)?.version;
    if (name !== HEADER_EVENT) throw this.notATrace();
    if (typeof version === 'number' && version > TRACE_VERSION) {
      throw new TraceError(
        `${this.name} has trace format version ${version}, which is newer than the version ${TRACE_VERSION} that ` +
          'this manycore reads: upgrade manycore',
      );
    }
    if (version !== TRACE_VERSION) throw new TraceError(`${this.name} has the unknown format version ${show(version)}`);
  }

  private consume(length: number): void {
    this.rest = this.rest.subarray(length);
    this.offset += length;
  }

  private notATrace(): TraceError {
    const hint = this.offset + this.rest.length === 0 ? ' (it is empty)' : '';
    return new TraceError(
      `${this.name} is not a manycore trace${hint}: write one with "manycore run --trace FILE" or startTrace()`,
    );
  }

  private damaged(at: number): TraceError {
    if (this.stage === 'header' && !this.rest.includes(HEADER_EVENT)) return this.notATrace();
    return new TraceError(
      `${this.name} is damaged: it stops being valid JSON after byte ${this.offset + at}. The part before that opens ` +
        `if you cut it out with "head -c ${this.offset + at}"`,
    );
  }
}

export async function readTrace(path: string, onEvent: (event: TraceEvent) => void): Promise<void> {
  const parser = new TraceParser(path, onEvent);
  for await (const chunk of createReadStream(path, { highWaterMark: 1 << 18 })) parser.push(chunk as Buffer);
  parser.end();
}
