import { Duplex } from 'node:stream';
import { clearTimeout, LONGEST_TIMER_MS, type RealTimer, setTimeout } from '#runtime:basics';
import { checkDuration } from '#runtime:errors';
import { currentTask, type Inherited, NOTHING_INHERITED, scheduler } from '#runtime:scheduler';
import type { Wait } from '#runtime:waits';
import { onHolderEnd } from '../channel/ownership.js';
import { SOCKET, TCP } from '../descriptors/traits.js';
import { closedStream } from '../errors.js';
import { Close } from '../operations/close.js';
import type { Face } from '../operations/operation.js';
import { ReadPartial } from '../operations/read.js';
import { closeWriteOf, Write } from '../operations/write.js';
import { type Endpoint, endpointOf } from '../system/addresses.js';
import { IPPROTO_TCP, platform, TCP_NODELAY } from '../system/platforms.js';
import { setOption } from '../system/sockets.js';
import { type Callback, CallbackTask } from './callback-task.js';

type Done = (error?: Error | null) => void;

const CHUNK = 64 * 1024;
/** Ends a read that is about to be made again. */
const RESTART = new Error('restart');

const ignore = (): void => {};

/** An IO as a Duplex, with as much of net.Socket as node:http, node:tls and the packages built on them call. */
export class IOStream extends Duplex {
  /** In ms, as `setTimeout` set it. */
  timeout = 0;
  readonly #face: Face;
  readonly #inherited: Inherited;
  #keepsAlive: boolean;
  #reading: Wait<Buffer | null> | null = null;
  #writing: Wait<unknown> | null = null;
  #hasFinalBegun = false;
  #isOrphaned = false;
  #idleTimer: (RealTimer & { refresh?(): unknown }) | undefined;
  #remote: Endpoint | undefined;

  constructor(face: Face) {
    const { readable, writable } = face.channel.facts.mode;
    super({ readable, writable, allowHalfOpen: true } as object);
    const { context, inherited, thread } = currentTask();
    this.#face = face;
    this.#inherited = { ...NOTHING_INHERITED, ioScheduler: inherited.ioScheduler };
    this.#keepsAlive = !thread.daemon;
    onHolderEnd(face, () => context.runInAsyncScope(this.#endWithRactor, this));
  }

  /** After a return, what the stream has taken is still written. After a kill or an error it is dropped. */
  #endWithRactor(): void {
    const face = this.#face;
    const { writableBuffer } = this as unknown as { writableBuffer: { chunk: Buffer }[] };
    if (this.destroyed) return;
    if (face.channel.group.hasReturned) {
      const rest = Buffer.concat(writableBuffer.map(({ chunk }) => chunk));
      if (rest.length > 0) this.#run(() => new Write(face, rest, null, Infinity), ignore);
      if (this.writableEnded && !this.#hasFinalBegun) this.#run(() => closeWriteOf(face), ignore);
    } else {
      this.#writing?.abort(closedStream());
    }
    this.#isOrphaned = scheduler.promisesDue = true;
    this.destroy();
  }

  #run<T>(makeWait: () => Wait<T>, callback: Callback<T>): void {
    let wait: Wait<T>;
    try {
      wait = makeWait();
    } catch (error) {
      return process.nextTick(callback, error);
    }
    new CallbackTask(this.#face.channel.group, this.#keepsAlive, this.#inherited, wait, callback).run();
  }

  override _read(): void {
    this.#run(() => (this.#reading = new ReadPartial(this.#face, CHUNK)), this.#onRead);
  }

  readonly #onRead = (error: Error | null, bytes: Buffer | null): void => {
    this.#reading = null;
    if (this.destroyed) return;
    if (error === RESTART) return this._read();
    if (error !== null) return void this.destroy(error);
    this.#restartIdleTimer();
    this.push(bytes);
  };

  override _write(bytes: Buffer, _encoding: unknown, done: Done): void {
    this.#restartIdleTimer();
    this.#run(
      () => (this.#writing = new Write(this.#face, bytes, null, Infinity)),
      (error) => {
        this.#writing = null;
        this.#restartIdleTimer();
        done(this.destroyed ? null : error);
      },
    );
  }

  override _writev(chunks: { chunk: Buffer }[], done: Done): void {
    this._write(Buffer.concat(chunks.map(({ chunk }) => chunk)), null, done);
  }

  override _final(done: Done): void {
    this.#hasFinalBegun = true;
    this.#run(
      () => closeWriteOf(this.#face),
      (error) => done(this.destroyed ? null : error),
    );
  }

  override _destroy(error: Error | null, done: Done): void {
    this.setTimeout(0);
    // Other Ractors may still hold the IO.
    if (this.#isOrphaned || this.#face.channel.state !== 'attached') return done(error);
    this.#run(
      () => new Close(this.#face),
      (closeError) => done(error ?? closeError),
    );
  }

  /** Ends it, and closes it once all is written. */
  destroySoon(): void {
    if (this.writable) this.end();
    if (this.writableFinished) this.destroy();
    else this.once('finish', () => this.destroy());
  }

  #restartIdleTimer(): void {
    if (this.#idleTimer?.refresh) this.#idleTimer.refresh();
    else if (this.#idleTimer !== undefined) this.setTimeout(this.timeout as number);
  }

  /** Emits 'timeout' after `ms` without traffic; 0 turns that off. */
  setTimeout(ms: number, listener?: () => void): this {
    checkDuration('setTimeout()', ms);
    clearTimeout(this.#idleTimer);
    this.timeout = ms;
    const delay = Math.min(ms, LONGEST_TIMER_MS);
    this.#idleTimer = ms === 0 || this.destroyed ? undefined : setTimeout(() => this.emit('timeout'), delay).unref();
    if (listener !== undefined) this[ms === 0 ? 'off' : 'once']('timeout', listener);
    return this;
  }

  #setOption(trait: number, level: number, name: number, on: boolean): this {
    const { descriptor } = this.#face.channel;
    if (descriptor.traits & trait) descriptor.borrow((fd) => setOption(fd, level, name, Boolean(on)));
    return this;
  }

  setNoDelay(on = true): this {
    return this.#setOption(TCP, IPPROTO_TCP, TCP_NODELAY, on);
  }

  /** With the system's own delays. */
  setKeepAlive(on = false): this {
    return this.#setOption(SOCKET, platform.SOL_SOCKET, platform.SO_KEEPALIVE, on);
  }

  #keepAlive(on: boolean): this {
    if (on !== this.#keepsAlive) this.#reading?.abort(RESTART);
    this.#keepsAlive = on;
    return this;
  }

  ref(): this {
    return this.#keepAlive(true);
  }

  unref(): this {
    return this.#keepAlive(false);
  }

  #endpoint(end: 'local' | 'remote'): Endpoint | undefined {
    return this.#face.channel.descriptor.borrow((fd) => endpointOf(fd, end));
  }

  address(): Endpoint | object {
    return this.#endpoint('local') ?? {};
  }

  get localAddress(): string | undefined {
    return this.#endpoint('local')?.address;
  }

  get localPort(): number | undefined {
    return this.#endpoint('local')?.port;
  }

  get remoteAddress(): string | undefined {
    return (this.#remote ??= this.#endpoint('remote'))?.address;
  }

  get remoteFamily(): string | undefined {
    return (this.#remote ??= this.#endpoint('remote'))?.family;
  }

  get remotePort(): number | undefined {
    return (this.#remote ??= this.#endpoint('remote'))?.port;
  }
}
