// The Ractor that runs a pool's calls, one at a time. runner-handle.ts is the pool's side of it.
import { type IncomingCall, NO_NODE, type Performer, type Target } from '#runtime:calls';
import { Cancelled } from '#runtime:errors';
import { isAlive } from '#runtime:memory';
import { currentTask, emptyContext, Fifo, NOTHING_INHERITED } from '#runtime:scheduler';
import { WaitUntil } from '#runtime:tasks';
import type { Task } from '#runtime:threads';
import { type Op, WaitList } from '#runtime:waits';
import { generationOf } from '../placement/claim.js';
import type { LocalRactor } from '../ractor/local-ractor.js';
import { hasEnded } from '../ractor/outcome.js';
import { failingBody, loadInThread } from '../ractor/spawn.js';
import { isDecided, winTicket } from './tickets.js';

/** By the cell of their Ractor. */
const runners = new Map<number, Runner>();

/** The target of a runner's calls. It is made by the first of them, which may come before the Ractor has started. */
class Runner implements Target, Performer {
  group = null as unknown as LocalRactor;
  inherited = NOTHING_INHERITED;
  readonly context = emptyContext;
  readonly isEnding = false;
  readonly reportsLateFailures = false;
  isReady = false;
  poolNode = NO_NODE;
  private isClosed = false;
  private body: Function = () => {};
  private tickets = null as unknown as Int32Array;
  private readonly waiting = new Fifo<IncomingCall>();

  constructor(readonly generation: number) {}

  open({ thread, inherited }: Task, body: Function, tickets: Int32Array, poolNode: number): void {
    this.group = thread.group as LocalRactor;
    this.group.blamesCalls = true;
    this.inherited = inherited;
    this.body = body;
    this.tickets = tickets;
    this.poolNode = poolNode;
    this.callEnded();
  }

  /** Its Ractor is ending. The pool learns from that end what has become of the calls. */
  close(): void {
    this.isClosed = true;
    this.isReady = false;
    while (this.waiting.size > 0) this.waiting.shift().drop();
  }

  accept(call: IncomingCall): void {
    if (!this.isReady) return this.isClosed ? call.drop() : this.waiting.push(call);
    this.isReady = false;
    call.enqueue(this);
  }

  labelOf(): { kind: string; name: string } {
    return { kind: 'pool', name: (this.group.name ?? '').slice('pool '.length) };
  }

  /** The ticket is decided only now, so the pool can take the call back until it runs. */
  perform(call: IncomingCall): unknown {
    if (!winTicket(this.tickets, call.detail)) return call.drop();
    const { body } = this;
    return body(...call.takeArguments(this.group));
  }

  callEnded(): void {
    while (this.waiting.size > 0) {
      const call = this.waiting.shift();
      if (!isDecided(this.tickets, call.detail)) return call.enqueue(this);
      call.drop();
    }
    this.isReady = !this.isClosed;
  }
}

export function findRunner(cell: number, generation: number): Runner | null {
  let runner = runners.get(cell);
  if (runner?.generation === generation) return runner;
  if (hasEnded(cell) || generationOf(cell) !== generation) return null;
  runners.set(cell, (runner = new Runner(generation)));
  return runner;
}

export function closeRunnerAt(cell: number): void {
  if (runners.size === 0) return;
  runners.get(cell)?.close();
  runners.delete(cell);
}

export function killRunnersOf(node: number): void {
  for (const runner of runners.values()) if (runner.poolNode === node) runner.group.kill();
}

/** The wait that a runner's body is in for all its life. */
class Serving extends WaitUntil {
  constructor(private readonly runner: Runner) {
    super('a call to its pool', new WaitList(), () => false);
  }

  override abort(reason: unknown): void {
    this.runner.close();
    super.abort(reason);
  }
}

/** The body of a runner. */
export function* runCalls(bodyId: number, tickets: Int32Array, poolNode: number): Op {
  let body: Function;
  try {
    body = yield* loadInThread(bodyId);
  } catch (error) {
    if (error instanceof Cancelled) throw error;
    body = failingBody(error);
  }
  if (!isAlive(poolNode)) return;
  const task = currentTask();
  const { cell, generation } = task.thread.group as LocalRactor;
  const runner = findRunner(cell, generation) as Runner;
  if (task.cancellation === null) runner.open(task, body, tickets, poolNode);
  yield* new Serving(runner);
}
