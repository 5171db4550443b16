import {
  type BodyRef,
  Call,
  describeBody,
  describeProvided,
  Ending,
  invalidType,
  KilledError,
  NO_NODE,
  pack,
  PackAs,
  type Packet,
  PENDING,
  type Pending,
  type Result,
  selfNode,
  show,
  type Waitable,
} from '#runtime';
import type { RactorOptions } from '../ractor/options.js';
import type { Outcome } from '../ractor/outcome.js';
import type { RactorHandle } from '../ractor/ractor-handle.js';
import { spawnRactor } from '../ractor/spawn.js';
import { serveObject } from './server.js';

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

/** The spawn stands for the call, and the new Ractor answers it with the proxy. */
class Serve extends Call<unknown> {
  private readonly Class: BodyRef;
  private readonly args: readonly unknown[];
  private readonly options: RactorOptions;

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
    options.signal?.throwIfAborted();
    const name = options.name ?? (Class.name || undefined);
    let ractor: RactorHandle;
    try {
      // It may yet be stolen, so its end tells of a lost node.
      const args = [Class.id, selfNode, this.open(NO_NODE)];
      ractor = this.ractor = spawnRactor(describeProvided(serveObject), args, { ...options, name });
      ractor.isObserved = true;
      // As mail, they are read after the class's module has loaded and registered its classes.
      ractor.deliverPacket(pack(this.args, PackAs.Arguments));
    } catch (error) {
      this.withdraw();
      throw error;
    }
    this.stopWatching = ractor.onEnd((outcome) => this.failWith(outcome));
    return PENDING;
  }

  override answered(ending: Ending, packet: Packet | null): void {
    this.stopListening();
    (this.ractor as RactorHandle).isObserved = false;
    super.answered(ending, packet);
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
    this.close();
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
