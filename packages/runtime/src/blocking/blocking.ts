import { type BodyRef, describeBody, type Entry, loadBody } from '../bodies/index.js';
import * as codec from '../codec/index.js';
import { isNativeThread } from '../memory/nodes.js';
import type { Result, Waitable } from '../scheduler/types.js';
import { PENDING, type Pending, Wait } from '../scheduler/wait.js';
import { wait } from '../threads/bridge.js';
import { NestedWait } from '../threads/nested.js';
import type { Reply, Request } from './native/messages.js';
import { cancel, type NativeCall, submit } from './native/pool.js';

class BlockingCall extends Wait<unknown> implements NativeCall {
  private readonly body: BodyRef;
  private args: unknown[] | null;
  /** The arguments, from the call until a thread takes them. */
  private packed: codec.Postable | null = null;

  constructor(body: BodyRef, args: unknown[]) {
    super();
    this.body = body;
    this.args = args;
  }

  protected attempt(): Pending {
    const args = this.args as unknown[];
    this.args = null;
    this.packed = codec.toPostable(codec.packArguments(args));
    this.holdProcess();
    this.holdWorker();
    submit(this);
    return PENDING;
  }

  toRequest(permit: number): Request {
    const args = this.packed as codec.Postable;
    const { group, daemon } = this.task.thread;
    const { cell, id, name } = group;
    this.packed = null;
    return { body: this.body.id, args, permit, cell, ractorId: id, ractorName: name, isDaemon: daemon };
  }

  finish({ succeeded, outcome }: NonNullable<Reply>): void {
    try {
      const value = codec.unpack(codec.fromPostable(outcome), this.task.thread.group);
      if (succeeded) this.succeed(value);
      else this.fail(value);
    } catch (error) {
      this.fail(error);
    }
  }

  refuse(error: unknown): void {
    this.dropArguments();
    this.fail(error);
  }

  protected override withdraw(): void {
    this.dropArguments();
    cancel(this);
  }

  private dropArguments(): void {
    if (this.packed !== null) codec.discard(codec.fromPostable(this.packed));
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
      const copies = codec.copyValue(args, group) as unknown[];
      return runInPlace(body, copies, group);
    });
  }
}

function* runInPlace(body: BodyRef, args: unknown[], receiver: object): Generator<unknown, unknown> {
  const loaded = loadBody(body.id);
  const fn = typeof loaded === 'function' ? loaded : yield* wait(loaded);
  return codec.copyValue(yield* new NestedWait(() => fn(...args)), receiver);
}

/**
 * Runs `body` on a native thread, without the GVL, while the Ractor's other threads go on. It starts at the call.
 * The body is isolated as a Ractor's is; its arguments and result travel as messages do.
 */
export function blocking<A extends unknown[], R>(
  body: ((...args: A) => R) | Entry<(...args: A) => R>,
  ...args: A
): Waitable<Result<R>> {
  const ref = describeBody(body, blocking);
  return (isNativeThread ? new NestedCall(ref, args) : new BlockingCall(ref, args)).start() as Waitable<Result<R>>;
}
