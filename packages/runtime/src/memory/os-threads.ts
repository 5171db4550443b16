// The library's operating-system threads, nodes and native threads alike: their ids, and whether they live.
import * as memory from './blocking-region.js';
import { isNativeThread, MAX_NODES, selfOsThread } from './nodes.js';
import { ownGates, TerminationGate } from './termination.js';

const { words, SLOT_COUNT, FIRST_NATIVE, HOST, LISTENING, OCCUPANT, SERIAL } = memory;

// A native thread's id is negative, and holds its slot and serial number.
const nativeId = (slot: number, serial: number): number => ~((serial * MAX_NODES + slot) & 0x7fffffff);

const slotBase = (slot: number): number => memory.THREAD_SLOTS + slot * memory.SLOT_WORDS;
export const nativeBase = (slot: number): number => slotBase(FIRST_NATIVE + slot);
export const baseOf = (osThread: number): number =>
  osThread > 0 ? slotBase((osThread - 1) % MAX_NODES) : nativeBase(~osThread % MAX_NODES);

export const selfBase = baseOf(selfOsThread);

export const gateOfNative = (osThread: number): TerminationGate =>
  new TerminationGate(words, baseOf(osThread) + memory.TERMINATION);

if (isNativeThread) ownGates.unshift(gateOfNative(selfOsThread));
else Atomics.store(words, selfBase + OCCUPANT, selfOsThread);

export function isLiving(osThread: number): boolean {
  return Atomics.load(words, baseOf(osThread) + OCCUPANT) === osThread;
}

export const nativeSlotsUsed = (): number => Atomics.load(words, memory.NATIVES_USED);

/** Gives an id to a native thread that this node is about to start; 0 if every slot is taken. */
export function claimNativeSlot(): number {
  for (let slot = 0; slot < SLOT_COUNT - FIRST_NATIVE; slot++) {
    const base = nativeBase(slot);
    if (Atomics.load(words, base + HOST) !== 0) continue;
    memory.raise(memory.NATIVES_USED, slot + 1);
    if (Atomics.compareExchange(words, base + HOST, 0, selfOsThread) !== 0) continue;
    const osThread = nativeId(slot, Atomics.add(words, base + SERIAL, 1));
    Atomics.store(words, base + memory.TERMINATION, 0);
    Atomics.store(words, base + OCCUPANT, osThread);
    return osThread;
  }
  return 0;
}

/** The native threads that belong to `host`, or to any node. A slot that was claimed but never filled gives an id too. */
export function nativeThreadIds(host?: number): number[] {
  const osThreads: number[] = [];
  for (let slot = 0, used = nativeSlotsUsed(); slot < used; slot++) {
    const base = nativeBase(slot);
    const owner = Atomics.load(words, base + HOST);
    if (owner === 0 || owner !== (host ?? owner)) continue;
    osThreads.push(nativeId(slot, Atomics.load(words, base + SERIAL) - 1));
  }
  return osThreads;
}

export function isListening(osThread: number): boolean {
  return Atomics.load(words, baseOf(osThread) + LISTENING) !== 0;
}
