// What one `new Actors()` has made, as each node knows it. Its creator tells the nodes that there are, a caller tells the
// node that it calls, and any other asks the main thread, which keeps every definition until it is closed.

import { monotonicNow, now } from '#runtime:basics';
import { callNode } from '#runtime:calls';
import { discard, type Packet } from '#runtime:codec';
import { ClosedError } from '#runtime:errors';
import { isAlive, isMainNode, isNativeThread, liveNodes, MAIN_NODE, nodes, selfNode, slotOf } from '#runtime:memory';
import { currentTask, type Inherited } from '#runtime:scheduler';
import { isDedicated } from '#runtime:workers';
import { Directory, DIRECTORY_BYTES } from './directory.js';
import { sendParcel, takeParcel } from './parcels.js';

export interface Definition {
  readonly id: number;
  readonly name: string;
  readonly className: string;
  readonly classId: number;
  readonly idleAfter: number;
  readonly interleave: boolean;
  readonly maxQueue: number;
  readonly seed: number;
  /** The node that gets all calls and passes them on, or -1: see relay.ts. */
  readonly relayNode: number;
  readonly memory: SharedArrayBuffer;
}

// After the directory, the family's memory has these 32-bit words.
/** 64 bits: the `monotonicNow()` after which nothing may start. Whoever holds the lease writes it, and then HAS_DEADLINE. */
const DEADLINE = 0;
const HAS_DEADLINE = 2;
/** A `Phase`. It only goes up. */
const PHASE = 3;
/** Two words for each node slot, written by that node: its id plus one, and its running actors. */
const NODES = 4;
const MEMORY_BYTES = DIRECTORY_BYTES + 4 * (NODES + 2 * nodes.MAX_NODES);

export const enum Phase {
  Open,
  /** Only its own actors may still call. */
  Draining,
  Closed,
}

export class Family {
  definition: Definition | null = null;
  /** The constructor's arguments. */
  args: Packet | null = null;
  /** For one that was made under `simulate`, on that node: its actors run there, in virtual time. */
  simulation: Inherited['simulation'] = null;
  memory: SharedArrayBuffer | null = null;
  directory = null as unknown as Directory;
  /** Until the memory is known, words of its own. */
  private words: Int32Array = new Int32Array(NODES);
  private readonly told = new Set<number>();
  private readonly waiting: (() => void)[] = [];

  constructor(readonly id: number) {}

  attach(memory: SharedArrayBuffer): void {
    if (this.memory !== null) return;
    this.memory = memory;
    this.directory = new Directory(memory);
    this.words = new Int32Array(memory, DIRECTORY_BYTES);
  }

  /** Takes over `args`. */
  define(definition: Definition, args: Packet | null): void {
    if (this.definition !== null) return discard(args);
    this.attach(definition.memory);
    this.definition = definition;
    this.args = args;
    if (this.phase === Phase.Closed) this.forget();
    else for (const resume of this.waiting.splice(0)) resume();
  }

  /** Calls `resume` once it is defined, or known to be closed. */
  whenKnown(resume: () => void): void {
    if (this.definition !== null || this.phase === Phase.Closed) resume();
    else this.waiting.push(resume);
  }

  /** Makes sure that `node` has the definition before anything that this node sends it later. */
  tell(node: number): void {
    if (node === selfNode || this.told.has(node) || this.args === null) return;
    for (const other of this.told) if (!isAlive(other)) this.told.delete(other);
    this.told.add(node);
    sendParcel(node, this.args);
    callNode(node, defineFamily, { from: selfNode, definition: this.definition as Definition }).catch(() => {});
  }

  forget(): void {
    this.advanceTo(Phase.Closed);
    discard(this.args);
    this.args = null;
    families.delete(this.id);
    if (isMainNode) closedIds.add(this.id);
    for (const resume of this.waiting.splice(0)) resume();
  }

  get phase(): Phase {
    return Atomics.load(this.words, PHASE);
  }

  advanceTo(phase: Phase): void {
    for (let seen; (seen = this.phase) < phase;) Atomics.compareExchange(this.words, PHASE, seen, phase);
  }

  /** A node calls this before it reads the phase, and a closer lists the nodes after writing it, so one sees the other. */
  involveSelf(): void {
    const at = NODES + 2 * slotOf(selfNode);
    if (this.words[at] === selfNode + 1) return;
    Atomics.store(this.words, at + 1, 0);
    Atomics.store(this.words, at, selfNode + 1);
  }

  /** The nodes that have called or hosted its actors. */
  involvedNodes(): number[] {
    if (this.memory === null) return [];
    return liveNodes().filter((node) => Atomics.load(this.words, NODES + 2 * slotOf(node)) === node + 1);
  }

  countRunning(change: number): void {
    Atomics.add(this.words, NODES + 2 * slotOf(selfNode) + 1, change);
  }

  runningOn(node: number): number {
    return Atomics.load(this.words, NODES + 2 * slotOf(node) + 1);
  }

  get size(): number {
    return this.involvedNodes().reduce((sum, node) => sum + this.runningOn(node), 0);
  }

  private get deadline(): BigInt64Array {
    return new BigInt64Array(this.memory as SharedArrayBuffer, DIRECTORY_BYTES + 4 * DEADLINE, 1);
  }

  serveUntil(time: number): void {
    Atomics.store(this.deadline, 0, BigInt(Math.floor(Math.max(0, Math.min(time, Number.MAX_SAFE_INTEGER)))));
    Atomics.store(this.words, HAS_DEADLINE, 1);
  }

  get mayServe(): boolean {
    return Atomics.load(this.words, HAS_DEADLINE) === 0 || monotonicNow() < Atomics.load(this.deadline, 0);
  }

  /** The time by which its actors are idle and back off. */
  now(): number {
    return this.simulation?.now() ?? now();
  }

  labelOf(key: string): string {
    return `${this.definition?.name ?? 'Actor'}(${key.length > 48 ? `${key.slice(0, 47)}…` : key})`;
  }

  closedError(): ClosedError {
    return new ClosedError(`${this} are closed, so the call was not run: make new Actors`);
  }

  toString(): string {
    return this.definition === null ? 'the actors' : `the actors ${JSON.stringify(this.definition.name)}`;
  }
}

export const families = new Map<number, Family>();
/** On the main thread. */
const closedIds = new Set<number>();

function entryFor(id: number): Family {
  const family = families.get(id) ?? new Family(id);
  families.set(id, family);
  if (closedIds.has(id)) family.forget();
  return family;
}

const nextFamilyId = nodes.idSource(nodes.RACTOR_ID_BLOCKS);

/** Takes over `args`. */
export function createFamily(options: Omit<Definition, 'id' | 'seed' | 'memory'>, args: Packet): Family {
  const family = entryFor(nextFamilyId());
  family.simulation = currentTask().inherited.simulation;
  const seed = Math.floor(Math.random() * 2 ** 30);
  family.define({ ...options, id: family.id, seed, memory: new SharedArrayBuffer(MEMORY_BYTES) }, args);
  for (const node of liveNodes()) if (!isDedicated(node) || node === MAIN_NODE) family.tell(node);
  return family;
}

/** For a handle that has arrived. */
export function familyById(id: number): Family {
  const isNew = !families.has(id);
  const family = entryFor(id);
  if (isNew && !isMainNode && !isNativeThread) {
    // A handle is read in the middle of a packet, where nothing else may be packed.
    void Promise.resolve().then(async () => {
      if (!(await callNode(MAIN_NODE, askForFamily, { from: selfNode, id }))) family.forget();
    });
  }
  return family;
}

// What other nodes run here.

export function defineFamily({ from, definition }: { from: number; definition: Definition }): void {
  entryFor(definition.id).define(definition, takeParcel(from));
}

/** False if it is closed. */
export async function askForFamily({ from, id }: { from: number; id: number }): Promise<boolean> {
  const family = entryFor(id);
  await new Promise<void>((resolve) => family.whenKnown(resolve));
  family.tell(from);
  return family.args !== null;
}

/** The main thread knows every family. */
export function forgetActorsOn(node: number): void {
  if (isMainNode) for (const family of families.values()) family.directory?.forget(node);
}

/** A node that dies meanwhile gives `ifLost`. */
export function askAll<A, R>(
  targets: number[],
  fn: (argument: A) => Promise<R> | R,
  argument: A,
  ifLost: R,
): Promise<R[]> {
  const ask = (node: number): Promise<R> =>
    (callNode(node, fn, argument) as Promise<R>).catch((error: unknown) => {
      if (isAlive(node)) throw error;
      return ifLost;
    });
  return Promise.all(targets.map(ask));
}
