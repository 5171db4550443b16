// The calling side of a served object or a callback.
import { inspect } from 'node:util';
import { Call, carried, Inbox, IncomingCall, Kind, packCall, sendTo } from '#runtime:calls';
import { pack, PackAs, type Sendable } from '#runtime:codec';
import { ClosedError, invalidType, RactorError, show } from '#runtime:errors';
import { isAlive, isNativeThread, type NodeLoss } from '#runtime:memory';
import { shield, sleep, Thread } from '#runtime:tasks';
import { type Op, PENDING, type Pending, type Waitable, type WaitState } from '#runtime:waits';
import { isDedicated } from '#runtime:workers';
import { nodeOf } from '../placement/claim.js';
import { isStuck } from '../placement/load.js';
import type { PortHandle } from '../port/port.js';
import { isSimulated } from '../ractor/local-ractor.js';
import type { RactorHandle } from '../ractor/ractor-handle.js';
import { portSendable, ractorSendable } from '../ractor/sendables.js';
import { type MethodTarget, TargetPort } from './target.js';

/** Where a served object or a callback is. */
export interface Remote {
  readonly ractor: RactorHandle;
  readonly port: PortHandle;
  readonly node: number;
  /** Set on its own node, where it may have no cell. */
  readonly target: MethodTarget | null;
}

export class MethodCall extends Call<unknown> {
  private args: readonly unknown[] | null;
  private stopWatching: (() => void) | null = null;

  constructor(
    private readonly remote: Remote,
    private readonly method: string,
    private readonly methodNumber: number,
    args: readonly unknown[],
  ) {
    super();
    this.args = args;
  }

  protected attempt(): Pending {
    const { args, methodNumber } = this;
    const { ractor, port, node, target } = this.remote;
    this.args = null;
    if (isNativeThread) {
      throw new RactorError('code inside blocking() cannot call a served object or a callback: call it outside');
    }
    if (ractor.outcome !== null || !isAlive(node)) {
      this.lost(null);
      return PENDING;
    }
    const isStream = this.receiver !== null;
    const packet =
      carried.length > 0 || isStream
        ? packCall(args as unknown[], isStream, 'value.args')
        : pack(args, PackAs.Arguments, 'value.args');
    const id = this.open(node);
    if (target !== null) target.accept(new IncomingCall(target, Kind.MethodCall, node, id, methodNumber, packet));
    // A getter among the arguments may have let this node hear of the other's loss.
    else if (!sendTo(node, Kind.MethodCall, id, port.cell, port.generation, packet, methodNumber)) this.lost(null);
    return PENDING;
  }

  /** It fails with the reason for its Ractor's end, once that is known. */
  override lost(loss: NodeLoss | null): void {
    const { ractor } = this.remote;
    this.close();
    if (this.isSettled) return;
    if (loss !== null) ractor.isObserved = true;
    this.stopWatching = ractor.onEnd(() => {
      try {
        ractor.poll(this.task);
        this.fail(new ClosedError(`${ractor} has ended, so ${this.method}() has no answer`));
      } catch (error) {
        this.fail(error);
      }
    });
  }

  protected override withdraw(): void {
    this.stopWatching?.();
    super.withdraw();
  }

  override get dependsOnThreads(): boolean {
    return isSimulated(this.remote.ractor) || this.remote.ractor.cell === this.task.thread.group.cell;
  }

  describe(): string {
    return `a call to ${this.method}() in ${this.remote.ractor}`;
  }

  override get subject(): object {
    return this.remote.ractor;
  }
}

class MethodStream extends MethodCall {
  readonly inbox = new Inbox();

  protected override settle(state: WaitState, outcome: unknown): void {
    if (this.isSettled) return;
    super.settle(state, outcome);
    this.inbox.end(state, outcome);
  }
}

/** After the calls that this node has made. */
function disposeOf({ port, node, target }: Remote): void {
  if (target !== null) target.dispose();
  else sendTo(node, Kind.Dispose, port.cell);
}

// What users hold: a served object's proxy, and a callback. Both can be sent, and a node has one of each.

/** The names that a served object had once it was constructed. */
export interface Members {
  methods: string[];
  /** The methods that are async generators. */
  streams: string[];
  fields: string[];
}

interface Stub extends Remote {
  /** Null for a callback. */
  readonly members: Members | null;
}

const stubs = new WeakMap<object, Stub>();
const proxies = new WeakMap<PortHandle, object>();

const stubOf = (proxy: object): Stub => stubs.get(proxy) as Stub;

const STUCK_CHECK_MS = 250;

/** A stuck worker never reads the request to dispose, but a dedicated one can be ended. */
function* joinUnlessStuck(ractor: RactorHandle): Op {
  const watch = Thread.with({ daemon: true }).spawn(function* () {
    while (ractor.outcome !== null || !isStuck(nodeOf(ractor.place))) yield* sleep(STUCK_CHECK_MS);
    ractor.kill();
  });
  try {
    yield* ractor.join();
  } finally {
    watch.kill();
  }
}

class Served {
  [Symbol.dispose](): void {
    disposeOf(stubOf(this));
  }

  [Symbol.asyncDispose](): Waitable<void> {
    const { ractor } = stubOf(this);
    // An earlier failure is not the disposal's, and would hide the error that is leaving the block.
    if (ractor.outcome !== null) return shield(() => {});
    this[Symbol.dispose]();
    return shield(isDedicated(nodeOf(ractor.place)) ? joinUnlessStuck(ractor) : ractor.join());
  }

  [inspect.custom](): string {
    return `<Served by ${stubOf(this).ractor}>`;
  }
}

class Callback extends Function {
  [Symbol.dispose](): void {
    disposeOf(stubOf(this));
  }

  [inspect.custom](): string {
    return `<Callback in ${stubOf(this).ractor}>`;
  }
}

const callerOf =
  (remote: Remote, method: string, methodNumber: number) =>
  (...args: unknown[]) =>
    new MethodCall(remote, method, methodNumber, args).start();

const streamerOf =
  (remote: Remote, method: string, methodNumber: number) =>
  (...args: unknown[]) => {
    const call = new MethodStream(remote, method, methodNumber, args);
    return call.inbox.open(call);
  };

function newServed(remote: Remote, { methods, streams, fields }: Members): object {
  const served = new Served();
  for (const [number, name] of methods.entries()) {
    const value = (streams.includes(name) ? streamerOf : callerOf)(remote, name, number);
    Object.defineProperty(served, name, { value, enumerable: true });
  }
  for (const name of fields) {
    const refuse = (): never => {
      throw invalidType(`only the methods of a served object can be used, and "${name}" is none: add a method for it`);
    };
    Object.defineProperty(served, name, { get: refuse, set: refuse });
  }
  return Object.freeze(served);
}

export function proxyFor(ractor: RactorHandle, port: PortHandle, members: Members | null): object {
  const known = proxies.get(port);
  if (known !== undefined) return known;
  const target = port instanceof TargetPort ? port.target : null;
  const stub = { ractor, port, node: nodeOf(port.place), target, members };
  const proxy: object =
    members === null
      ? Object.setPrototypeOf(callerOf(stub, 'callback', 0), Callback.prototype)
      : newServed(stub, members);
  stubs.set(proxy, stub);
  proxies.set(port, proxy);
  return proxy;
}

export function ractorOf(served: unknown): RactorHandle {
  if (served instanceof Served) return stubOf(served).ractor;
  const isWaitable = served instanceof Object && 'then' in served;
  const hint = isWaitable ? ': wait for Ractor.serve() first' : ': for an actor, return Ractor.current from a method';
  throw invalidType(`Ractor.of() takes a served object, not ${show(served)}${hint}`);
}

const ractors = ractorSendable as Required<Sendable<RactorHandle>>;
const ports = portSendable as Required<Sendable<PortHandle>>;

const sendable: Omit<Sendable<object, [ractor: unknown, port: unknown, members: Members | null]>, 'name' | 'Class'> = {
  export(proxy) {
    const { ractor, port, members } = stubOf(proxy);
    return [ractors.export(ractor, false), ports.export(port, false), members];
  },
  import: ([ractor, port, members], receiver) =>
    proxyFor(ractors.import(ractor, receiver), ports.import(port, receiver), members),
  retain([ractor, port]) {
    ractors.retain(ractor);
    ports.retain(port);
  },
  release([ractor, port]) {
    ractors.release(ractor);
    ports.release(port);
  },
  subjects: ([ractor, port]) => [...ractors.subjects(ractor), ...ports.subjects(port)],
};

export const servedSendable = { ...sendable, name: 'served object', Class: Served };
export const callbackSendable = { ...sendable, name: 'callback', Class: Callback };
