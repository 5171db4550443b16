import { type BodyRef, describeBody, describeProvided } from '#runtime:bodies';
import {
  Call,
  CallThread,
  Ending,
  type IncomingCall,
  Kind,
  NO_NODE,
  type Performer,
  sendTo,
  withStoresOf,
} from '#runtime:calls';
import { pack, PackAs, type Packet } from '#runtime:codec';
import { invalidType, KilledError, show } from '#runtime:errors';
import { selfNode } from '#runtime:memory';
import { currentContext, currentTask } from '#runtime:scheduler';
import { Take, wait, WaitUntil } from '#runtime:tasks';
import type { GreenThread, Task } from '#runtime:threads';
import {
  isGenerator,
  type Op,
  PENDING,
  type Pending,
  type Result,
  type Sequence,
  type Waitable,
  WaitList,
} from '#runtime:waits';
import { handleOf, mailboxOf } from '../ractor/current.js';
import type { Outcome } from '../ractor/outcome.js';
import type { RactorHandle } from '../ractor/ractor-handle.js';
import { loadInThread, type RactorOptions, spawnRactor } from '../ractor/spawn.js';
import { type Members, proxyFor } from './proxies.js';
import { MethodTarget, TargetPort } from './target.js';

declare const served: unique symbol;

type MethodName<T, K extends keyof T> = K extends 'then' | symbol
  ? never
  : T[K] extends (...args: never[]) => unknown
    ? K
    : never;

/** A port or a web stream is iterable too, but has other members than a generator's, and is sent as a value. */
type Reply<R> = [R, keyof R] extends [AsyncIterable<infer Y>, keyof AsyncGenerator] ? Sequence<Y> : Waitable<Result<R>>;

/** Stands for a `T` that lives in a Ractor of its own. It has `T`'s methods; disposing of it ends that Ractor. */
export type Served<T> = {
  readonly [K in keyof T as MethodName<T, K>]: T[K] extends (...args: infer A) => infer R
    ? (...args: A) => Reply<R>
    : never;
} & ServedHandle;

export interface ServedHandle extends Disposable, AsyncDisposable {
  readonly [served]: true;
  [Symbol.asyncDispose](): Waitable<void>;
}

/** The spawn stands for the call, and the new Ractor answers it with the proxy. */
class Serve extends Call<unknown> {
  private ractor: RactorHandle | null = null;
  /** It starts only when it is waited for, but carries the stores that it was made with. */
  private readonly origin = currentContext();
  private stopWatching: (() => void) | null = null;

  constructor(
    private readonly Class: BodyRef,
    private readonly args: readonly unknown[],
    private readonly options: RactorOptions,
  ) {
    super();
  }

  protected attempt(): Pending {
    const { Class, options } = this;
    options.signal?.throwIfAborted();
    const name = options.name ?? (Class.name || undefined);
    let ractor: RactorHandle;
    try {
      // It may yet be stolen, so its end tells of a lost node.
      const args = [Class.id, selfNode, this.open(NO_NODE)];
      const spawn = (): RactorHandle =>
        spawnRactor(describeProvided(serveObject), args, { __proto__: null, ...options, name } as RactorOptions);
      ractor = this.ractor = withStoresOf(this.origin, spawn);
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

export function isConstructor(value: Function): boolean {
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

// The body of a Ractor that serves an object. Its first message is the constructor's arguments.

type Instance = Record<string | symbol, (...args: readonly unknown[]) => unknown>;

const unreachable = new FinalizationRegistry<Server>((server) => server.drop());

export function membersOf(instance: object): Members {
  const members: Members = { methods: [], streams: [], fields: [] };
  // A proxy with a `then` would be taken for a promise.
  const seen = new Set(['constructor', 'then']);
  for (let layer = instance; layer !== null && layer !== Object.prototype; layer = Object.getPrototypeOf(layer)) {
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(layer))) {
      if (seen.has(name)) continue;
      seen.add(name);
      (typeof value === 'function' ? members.methods : members.fields).push(name);
      if (typeof value === 'function' && value[Symbol.toStringTag] === 'AsyncGeneratorFunction')
        members.streams.push(name);
    }
  }
  return members;
}

class Server extends MethodTarget {
  private readonly members: Members;
  private readonly className: string;
  readonly idlers = new WaitList();
  isDropped = false;

  constructor(body: Task, instance: Instance) {
    const members = membersOf(instance);
    super(body, instance, members.methods);
    this.members = members;
    this.className = instance.constructor?.name || 'anonymous';
    this.group.onEnd(this.dispose.bind(this));
  }

  labelOf(call: IncomingCall): { kind: string; name: string } {
    return { kind: 'method', name: `${this.className}.${call.name}` };
  }

  override get isEnding(): boolean {
    return this.isDisposed || super.isEnding;
  }

  protected get takesCalls(): boolean {
    return !this.isEnding;
  }

  override dispose(): void {
    super.dispose();
    this.idlers.wakeAll();
  }

  drop(): void {
    this.isDropped = true;
    this.idlers.wakeAll();
  }

  /** Kept out of the body, whose variables would keep the port from being collected. */
  announce(spawnerNode: number, callId: number): void {
    const port = new TargetPort(this);
    unreachable.register(port, this);
    const proxy = proxyFor(handleOf(this.group), port, this.members);
    sendTo(spawnerNode, Kind.MethodAnswer, callId, Ending.Done, 0, pack(proxy));
  }
}

/** Unlike `join`, it leaves the thread's failure to be reported as usual. */
function endOf(thread: GreenThread): Promise<unknown> {
  return new Promise((threadEnded) => thread.watch({ handlesFailure: false, threadEnded }));
}

export const disposerOf = (object: Partial<Disposable & AsyncDisposable>): (() => unknown) | undefined =>
  object[Symbol.asyncDispose] ?? object[Symbol.dispose];

/** Kills the calls that an object is running, waits for them, and disposes of it. */
export function* dropObject(server: Performer, instance: object | null): Op {
  // The calls that came first have had their first turn. This lets those that need only promise callbacks finish.
  yield* wait(Promise.resolve());
  const calls = server.group
    .threads()
    .filter((thread) => thread instanceof CallThread && thread.call.performer === server);
  const ends = calls.map(endOf);
  for (const thread of calls) thread.kill();
  yield* wait(Promise.all(ends));
  const cleanup = instance && disposerOf(instance)?.call(instance);
  yield* isGenerator(cleanup) ? cleanup : wait(() => cleanup);
}

/** Nobody can call it any more, but the threads that it has started go on. */
function* outlastThreads(body: GreenThread): Op {
  for (let thread; (thread = body.group.newestThread) !== body;) yield* wait(endOf(thread as GreenThread));
}

export function* serveObject(classId: number, spawnerNode: number, callId: number): Op {
  const body = currentTask().thread;
  const Class = yield* loadInThread(classId);
  const mailbox = mailboxOf(body.group);
  const instance = Reflect.construct(Class, (yield* new Take(mailbox, mailbox)) as unknown[]) as Instance;
  const server = new Server(body, instance);
  server.announce(spawnerNode, callId);
  yield* new WaitUntil('calls to its served object', server.idlers, () => server.isEnding || server.isDropped);
  yield* server.isDropped && !server.isEnding ? outlastThreads(body) : dropObject(server, instance);
}
