// Runs a module's export on another node. For reports and settings: it is not fast, and needs no Ractor.
import { pack, packError, unpack } from '../codec/index.js';
import { WorkerLostError } from '../errors.js';
import { MAIN_NODE, selfNode } from '../memory/nodes.js';
import { inEmptyContext } from '../scheduler/context.js';
import { cpu } from '../scheduler/cpu.js';
import { liveWorkers } from './doorbell.js';
import { Kind, onMessage } from './kinds.js';
import { sendTo } from './links.js';
import { onNodeLost } from './membership.js';

export interface NodeCall {
  /** A relative URL is resolved by the node that is called, which matters if the caller is a bundled copy. */
  moduleUrl: string;
  exportName: string;
  /** For a standing call: the node at whose loss it ends. */
  owner?: number | undefined;
  argument: unknown;
}

const unanswered = new Map<number, { node: number; resolve(value: unknown): void; reject(error: unknown): void }>();
let lastCall = 0;

const loaded = new Map<string, Record<string, (argument: unknown) => unknown>>();

/** Once the module is loaded the call is synchronous, and so comes before the next message. */
export async function performCall({ moduleUrl, exportName, argument }: NodeCall): Promise<unknown> {
  if (!loaded.has(moduleUrl)) loaded.set(moduleUrl, await import(new URL(moduleUrl, import.meta.url).href));
  return loaded.get(moduleUrl)?.[exportName](argument);
}

const lostError = (): Error => new WorkerLostError('the worker ended before it could answer');

/** Rejects if the node is lost. A stuck node never answers, so bound the wait. */
export function callNode<T>(node: number, moduleUrl: string, exportName: string, argument?: unknown): Promise<T> {
  return new Promise<T>((resolve, reject) => {
    const id = (lastCall = (lastCall + 1) | 0);
    const packet = pack({ moduleUrl, exportName, argument });
    unanswered.set(id, { node, resolve, reject });
    if (!sendTo(node, Kind.Call, id, 0, 0, packet) && unanswered.delete(id)) reject(lostError());
  });
}

onMessage(Kind.Call, (from, id, _b, _c, packet) => {
  cpu.promisesDue = true;
  void inEmptyContext(performCall, unpack(packet!, cpu.resident) as NodeCall)
    .then((value) => sendTo(from, Kind.Reply, id, 1, 0, pack(value)))
    .catch((error: unknown) => sendTo(from, Kind.Reply, id, 0, 0, packError(error)));
});

onMessage(Kind.Reply, (_from, id, succeeded, _c, packet) => {
  const outcome = unpack(packet!, cpu.resident);
  const call = unanswered.get(id);
  unanswered.delete(id);
  cpu.promisesDue = true;
  if (succeeded) call?.resolve(outcome);
  else call?.reject(outcome);
});

onNodeLost((node) => {
  for (const [id, call] of unanswered) if (call.node === node && unanswered.delete(id)) call.reject(lostError());
  for (const [key, { owner }] of standingCalls) if (owner === node) standingCalls.delete(key);
});

/** On the main thread: what each new worker does before it runs any Ractor. */
export const standingCalls = new Map<string, NodeCall>();

export function setStandingCall({ key, call }: { key: string; call: NodeCall | null }): void {
  if (call === null) return void standingCalls.delete(key);
  standingCalls.set(key, call);
  for (const node of liveWorkers()) {
    // A worker that dies meanwhile needs it no more.
    if (startedNodes.has(node)) callNode(node, call.moduleUrl, call.exportName, call.argument).catch(() => {});
  }
  void performCall(call);
}

/** On the main thread: the workers that have been given the standing calls as they were then. */
export const startedNodes = new Set<number>();

/** Runs the export once on every node, this one too, and on workers that start later, until the result is called. */
export function runOnEveryNode(moduleUrl: string, exportName: string, argument?: unknown, owner?: number): () => void {
  const key = `${selfNode}:${(lastCall = (lastCall + 1) | 0)}`;
  const set = (call: NodeCall | null): void => {
    if (selfNode === MAIN_NODE) setStandingCall({ key, call });
    else void callNode(MAIN_NODE, './calls.js', 'setStandingCall', { key, call });
  };
  set({ moduleUrl, exportName, argument, owner });
  return () => set(null);
}
