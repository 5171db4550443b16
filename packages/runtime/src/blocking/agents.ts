// Who the agents are, whether they live, and how to get their attention.
import { ringDoorbell } from '../cluster/doorbell.js';
import { ownGates, TerminationGate } from '../cluster/termination.js';
import { isNativeThread, MAX_NODES, selfAgent } from '../memory/nodes.js';
import * as memory from './memory.js';

const { words, AGENT_SLOTS, FIRST_NATIVE, HOST, LISTENING, NEWS, OCCUPANT, SERIAL } = memory;

export const News = { Woken: 1, Gvl: 2, Jobs: 4, Burial: 8 } as const;

export { agentOfNode, selfAgent } from '../memory/nodes.js';

// A native thread's id is negative, and holds its slot and serial number.
const nativeId = (slot: number, serial: number): number => ~((serial * MAX_NODES + slot) & 0x7fffffff);

const slotBase = (slot: number): number => memory.AGENTS + slot * memory.AGENT_WORDS;
export const nativeBase = (slot: number): number => slotBase(FIRST_NATIVE + slot);
export const baseOf = (agent: number): number =>
  agent > 0 ? slotBase((agent - 1) % MAX_NODES) : nativeBase(~agent % MAX_NODES);

export const selfBase = baseOf(selfAgent);

export const gateOfNative = (agent: number): TerminationGate =>
  new TerminationGate(words, baseOf(agent) + memory.TERMINATION);

if (isNativeThread) ownGates.unshift(gateOfNative(selfAgent));
else Atomics.store(words, selfBase + OCCUPANT, selfAgent);

export function isLiving(agent: number): boolean {
  return Atomics.load(words, baseOf(agent) + OCCUPANT) === agent;
}

export function tell(agent: number, news: number): void {
  const at = baseOf(agent) + NEWS;
  Atomics.or(words, at, news);
  if (agent < 0) Atomics.notify(words, at);
  else if (isLiving(agent)) ringDoorbell(agent - 1);
}

export const nativeSlotsUsed = (): number => Atomics.load(words, memory.NATIVES_USED);

/** Gives an id to a native thread that this node is about to start; 0 if every slot is taken. */
export function enrolNative(): number {
  for (let slot = 0; slot < AGENT_SLOTS - FIRST_NATIVE; slot++) {
    const base = nativeBase(slot);
    if (Atomics.load(words, base + HOST) !== 0) continue;
    memory.raise(memory.NATIVES_USED, slot + 1);
    if (Atomics.compareExchange(words, base + HOST, 0, selfAgent) !== 0) continue;
    const agent = nativeId(slot, Atomics.add(words, base + SERIAL, 1));
    Atomics.store(words, base + memory.TERMINATION, 0);
    Atomics.store(words, base + OCCUPANT, agent);
    return agent;
  }
  return 0;
}

/** The native threads that belong to `host`, or to any node. A slot that was claimed but never filled gives an id too. */
export function nativeAgents(host?: number): number[] {
  const agents: number[] = [];
  for (let slot = 0, used = nativeSlotsUsed(); slot < used; slot++) {
    const base = nativeBase(slot);
    const owner = Atomics.load(words, base + HOST);
    if (owner === 0 || owner !== (host ?? owner)) continue;
    agents.push(nativeId(slot, Atomics.load(words, base + SERIAL) - 1));
  }
  return agents;
}

export function isListening(agent: number): boolean {
  return Atomics.load(words, baseOf(agent) + LISTENING) !== 0;
}
