// What users hold: a served object's proxy, and a callback. Both can be sent, and a node has one of each.
import { inspect } from 'node:util';
import { invalidType, isDedicated, type Op, type Sendable, shield, show, sleep, Thread, type Waitable } from '#runtime';
import { nodeOf } from '../placement/claim.js';
import { isStuck } from '../placement/load.js';
import type { PortHandle } from '../port/port.js';
import type { RactorHandle } from '../ractor/ractor-handle.js';
import { portSendable, ractorSendable } from '../ractor/sendables.js';
import { disposeOf, MethodCall, type Remote } from './method-call.js';
import { TargetPort } from './target.js';

/** The names that a served object had once it was constructed. */
export interface Members {
  methods: string[];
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

function newServed(remote: Remote, { methods, fields }: Members): object {
  const served = new Served();
  for (const [number, name] of methods.entries()) {
    Object.defineProperty(served, name, { value: callerOf(remote, name, number), enumerable: true });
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
  const hint = served instanceof Object && 'then' in served ? ': wait for Ractor.serve() first' : '';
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
