import {
  type BodyRef,
  describeBody,
  invalidType,
  KilledError,
  packArguments,
  type Packet,
  PENDING,
  type Pending,
  type Result,
  show,
  unpack,
  Wait,
  type Waitable,
} from '#runtime';
import { entry } from '#runtime/bodies/entry';
import type { RactorOptions } from '../ractors/options.js';
import { Ending, type Outcome } from '../ractors/outcome.js';
import type { RactorHandle } from '../ractors/ractor-handle.js';
import { spawnRactor } from '../ractors/spawn.js';
import { workerFile } from '../worker-file.js';
import { ListeningPort } from './listening-port.js';
import './server.js';

declare const served: unique symbol;

type MethodName<T, K extends keyof T> = K extends 'then' | symbol
  ? never
  : T[K] extends (...args: never[]) => unknown
    ? K
    : never;

/** Stands for a `T` that lives in a Ractor of its own. It has `T`'s methods; disposing of it ends that Ractor. */
export type Served<T> = {
  readonly [K in keyof T as MethodName<T, K>]: T[K] extends (...args: infer A) => infer R
    ? (...args: A) => Waitable<Result<R>>
    : never;
} & ServedHandle;

export interface ServedHandle extends Disposable, AsyncDisposable {
  readonly [served]: true;
  [Symbol.asyncDispose](): Waitable<void>;
}

/** The way from the new Ractor to the wait. That Ractor holds the port for life, so this lets go of the wait. */
interface Line {
  waiter: Serve | null;
}

const listenerFor = (line: Line, receiver: object) => (packet: Packet) => {
  const proxy = unpack(packet, receiver);
  line.waiter?.ready(proxy);
};

class Serve extends Wait<unknown> {
  private readonly Class: BodyRef;
  private readonly args: readonly unknown[];
  private readonly options: RactorOptions;
  private readonly line: Line = { waiter: this };
  private ractor: RactorHandle | null = null;
  private stopWatching: (() => void) | null = null;

  constructor(Class: BodyRef, args: readonly unknown[], options: RactorOptions) {
    super();
    this.Class = Class;
    this.args = args;
    this.options = options;
  }

  protected attempt(): Pending {
    const { Class, options } = this;
    const { group } = this.task.thread;
    options.signal?.throwIfAborted();
    const body = describeBody(entry(new URL('./serve/server.js', workerFile()), 'serveObject'), Serve);
    const port = new ListeningPort(group, listenerFor(this.line, group));
    const name = options.name ?? (Class.name || undefined);
    const ractor = (this.ractor = spawnRactor(body, [Class.id, port], { ...options, name }));
    ractor.isObserved = true;
    try {
      // As mail, they are read after the class's module has loaded and registered its classes.
      ractor.deliverPacket(packArguments(this.args));
    } catch (error) {
      this.withdraw();
      throw error;
    }
    this.stopWatching = ractor.onEnd((outcome) => this.failWith(outcome));
    return PENDING;
  }

  ready(proxy: unknown): void {
    this.stopListening();
    (this.ractor as RactorHandle).isObserved = false;
    this.succeed(proxy);
  }

  private failWith(outcome: Outcome): void {
    const { signal } = this.options;
    this.stopListening();
    try {
      if (outcome.ending >= Ending.Failed) throw outcome.valueFor(this.task.thread.group);
      signal?.throwIfAborted();
      throw new KilledError(`${this.ractor} was killed before its object was ready`);
    } catch (error) {
      this.fail(error);
    }
  }

  private stopListening(): void {
    this.line.waiter = null;
    this.stopWatching?.();
  }

  protected override withdraw(): void {
    this.stopListening();
    this.ractor?.kill();
  }

  override get dependsOnThreads(): boolean {
    return true;
  }

  describe(): string {
    return `the constructor in ${this.ractor}`;
  }
}

function isConstructor(value: Function): boolean {
  try {
    Reflect.construct(Object, [], value);
    return true;
  } catch {
    return false;
  }
}

/** `api` is the public function that the user called. The options have been checked. */
export function serveClass(Class: unknown, args: unknown[], options: RactorOptions, api: Function): Waitable<unknown> {
  if (typeof Class === 'function' && !isConstructor(Class)) {
    throw invalidType(
      `Ractor.serve() takes a class, not ${show(Class)}: to run a function, use Ractor.spawn() or a Pool`,
    );
  }
  return new Serve(describeBody(Class, api), args, options);
}
