import { types } from 'node:util';
import { type BodyRef, describeBody, type Entry } from '../bodies/describe.js';
import { loadBody } from '../bodies/load.js';
import { Call } from '../calls/call.js';
import { packCall } from '../calls/context.js';
import { discard } from '../codec/ownership.js';
import { fromPostable, type Postable, toPostable } from '../codec/postable.js';
import { copyValue } from '../codec/unpack.js';
import type { ThreadGroup } from '../core/group.js';
import { letGo, waitAndTake } from '../core/gvl-protocol.js';
import { currentTask } from '../core/context.js';
import { PENDING, type Pending } from '../core/wait.js';
import type { Result, Waitable } from '../core/work.js';
import { invalidType, show, ThreadError } from '../errors.js';
import { isNativeThread } from '../memory/nodes.js';
import { NestedWait } from '../tasks/nested.js';
import { wait } from '../tasks/thread.js';
import { cancel, submit } from './pool.js';
import type { NativeRequest } from './relay.js';

/** piscina carries it instead of a link, so it is in no table of pending calls. */
export class BlockingCall extends Call<unknown> {
  private readonly body: BodyRef;
  private args: unknown[] | null;
  /** The arguments, from the call until a thread takes them. */
  private packed: Postable | null = null;

  constructor(body: BodyRef, args: unknown[]) {
    super();
    this.body = body;
    this.args = args;
  }

  protected attempt(): Pending {
    const args = this.args as unknown[];
    this.args = null;
    this.packed = toPostable(packCall(args));
    this.holdProcess();
    this.holdWorker();
    submit(this);
    return PENDING;
  }

  /** Hands over the arguments, just before the call is posted. */
  toRequest(permit: number): NativeRequest {
    const args = this.packed as Postable;
    const { group, daemon } = this.task.thread;
    const { cell, id, name } = group;
    this.packed = null;
    return { body: this.body.id, args, permit, cell, ractorId: id, ractorName: name, isDaemon: daemon };
  }

  /** No thread could be started for it. */
  refuse(error: unknown): void {
    this.dropArguments();
    this.fail(error);
  }

  protected override withdraw(): void {
    this.dropArguments();
    cancel(this);
  }

  private dropArguments(): void {
    if (this.packed !== null) discard(fromPostable(this.packed));
    this.packed = null;
  }

  describe(): string {
    return `the blocking call ${this.body.name}`;
  }
}

/** A call from a native thread runs on that thread: if it waited for another, a full pool would wait for itself. */
class NestedCall extends NestedWait<unknown> {
  constructor(body: BodyRef, args: unknown[]) {
    super(() => {
      const { group } = this.task.thread;
      const copies = copyValue(args, group) as unknown[];
      return runInPlace(body, copies, group);
    });
  }
}

function* runInPlace(body: BodyRef, args: unknown[], receiver: object): Generator<unknown, unknown> {
  const loaded = loadBody(body.id);
  const fn = typeof loaded === 'function' ? loaded : yield* wait(loaded);
  return copyValue(yield* new NestedWait(() => fn(...args)), receiver);
}

/**
 * Runs `body` on a native thread, without the GVL, while the Ractor's other threads go on. It starts at the call.
 * The body is isolated as a Ractor's is; its arguments and result travel as messages do.
 */
export function blocking<A extends unknown[], R, P extends unknown[] = [...A, ...never[]]>(
  body: (...args: P) => R,
  ...args: A extends P ? A : NoInfer<P>
): Waitable<Result<R>>;
export function blocking<A extends unknown[], R>(
  body: ((...args: A) => R) | Entry<(...args: A) => R>,
  ...args: A
): Waitable<Result<R>>;
export function blocking<A extends unknown[], R>(
  body: ((...args: A) => R) | Entry<(...args: A) => R>,
  ...args: A
): Waitable<Result<R>> {
  const ref = describeBody(body, blocking);
  return (isNativeThread ? new NestedCall(ref, args) : new BlockingCall(ref, args)).start() as Waitable<Result<R>>;
}

/** On a native thread: the threads of the call in progress, and the cell of the Ractor that made it. */
export const blockingCaller = { group: null as ThreadGroup | null, cell: 0 };

let isHeld = false;

/** Inside `blocking()`: runs `fn` while no generator thread of the calling Ractor runs, nor any other `withGvl`. */
export function withGvl<T>(fn: () => T): T {
  if (typeof fn !== 'function') throw invalidType(`withGvl() takes a function, not ${show(fn)}`);
  if (currentTask().thread.group !== blockingCaller.group) {
    throw new ThreadError(
      'withGvl() works only inside a blocking() call that is still running; a generator thread already holds its ' +
        "Ractor's GVL, so call the function directly",
    );
  }
  if (types.isAsyncFunction(fn) || types.isGeneratorFunction(fn)) {
    throw invalidType(
      'withGvl() holds the GVL only until its function returns: to wait under a lock, use a SharedMutex',
    );
  }
  if (isHeld) return fn();
  waitAndTake(blockingCaller.cell);
  isHeld = true;
  try {
    return fn();
  } finally {
    isHeld = false;
    letGo(blockingCaller.cell);
  }
}
