// Runs one of the library's own functions on another node, for reports, settings and exit. Such a call needs no Ractor
// and no thread: it runs as it arrives, and so before the next message, once its package is loaded there.
import { describeProvided } from '../bodies/library.js';
import { loadBody } from '../bodies/load.js';
import { pack, PackAs } from '../codec/pack.js';
import { inEmptyContext } from '../core/context.js';
import { scheduler } from '../core/state.js';
import { PENDING, type Pending, type WaitState } from '../core/wait.js';
import { sendTo } from '../links/links.js';
import { Kind } from '../links/records.js';
import { isMainNode, MAIN_NODE, selfNode } from '../memory/nodes.js';
import { Call, Ending } from './call.js';
import type { IncomingCall, Target } from './incoming.js';

/** The function must be among those that its package's boot provides. */
type NodeFunction<A, R> = (argument: A) => R;

class NodeCall<T> extends Call<T> {
  constructor(
    node: number,
    private readonly fn: Function,
    private readonly argument: unknown,
    private readonly onSettle: () => void,
  ) {
    super();
    this.node = node;
  }

  protected attempt(): Pending {
    const { node } = this;
    const { id } = describeProvided(this.fn);
    const packet = pack([this.argument], PackAs.Arguments);
    if (sendTo(node, Kind.NodeCall, this.open(node), 0, 0, packet, id)) return PENDING;
    this.close();
    this.lost(null);
    return PENDING;
  }

  protected override settle(state: WaitState, outcome: unknown): void {
    super.settle(state, outcome);
    scheduler.promisesDue = true;
    this.onSettle();
  }

  describe(): string {
    return 'an answer from another worker';
  }
}

/** Rejects if the node is lost. A stuck node never answers, so bound the wait. It is no thread's wait. */
export function callNode<A, R>(node: number, fn: NodeFunction<A, R>, argument: A): Promise<Awaited<R>> {
  const settled = new Promise<() => Awaited<R>>((resolve) => {
    const call: Call<Awaited<R>> = new NodeCall(node, fn, argument, () => resolve(() => call.unwrap()));
    call.startDetached(scheduler.resident.ambient);
  });
  return settled.then((unwrap) => unwrap());
}

async function perform(functionId: number, argument: unknown): Promise<unknown> {
  const fn = loadBody(functionId);
  return (typeof fn === 'function' ? fn : await fn)(argument);
}

async function performAndAnswer(call: IncomingCall): Promise<void> {
  try {
    call.answer(Ending.Done, await perform(call.detail, call.takeArguments(scheduler.resident)[0]));
  } catch (error) {
    call.answer(Ending.Failed, error);
  }
}

const nodeTarget: Target = {
  isReady: true,
  accept(call) {
    scheduler.promisesDue = true;
    void inEmptyContext(performAndAnswer, call);
  },
};

export const findNodeTarget = (): Target => nodeTarget;

/** A call that every node makes to itself, those that start later too, before they run any Ractor. */
export interface StandingCall {
  functionId: number;
  argument: unknown;
  /** The node at whose loss it ends. */
  owner: number | undefined;
}

/** On the main thread: the standing calls, and the workers that were given them as they were at their start. */
export const standingCalls = new Map<string, StandingCall>();
export const startedNodes = new Set<number>();
let lastStandingCall = 0;

export const performStandingCall = ({ functionId, argument }: StandingCall): Promise<unknown> =>
  perform(functionId, argument);

export function setStandingCall({ key, call }: { key: string; call: StandingCall | null }): void {
  if (call === null) return void standingCalls.delete(key);
  standingCalls.set(key, call);
  // A worker that dies meanwhile needs it no more.
  for (const node of startedNodes) callNode(node, performStandingCall, call).catch(() => {});
  void performStandingCall(call);
}

export function endStandingCallsOf(node: number): void {
  for (const [key, { owner }] of standingCalls) if (owner === node) standingCalls.delete(key);
}

/** Runs `fn` once on every node, this one too, and on workers that start later, until the result is called. */
export function runOnEveryNode<A>(fn: NodeFunction<A, unknown>, argument: A, owner?: number): () => void {
  const key = `${selfNode}:${++lastStandingCall}`;
  const set = (call: StandingCall | null): void => {
    if (isMainNode) setStandingCall({ key, call });
    else void callNode(MAIN_NODE, setStandingCall, { key, call });
  };
  set({ functionId: describeProvided(fn).id, argument, owner });
  return () => set(null);
}
