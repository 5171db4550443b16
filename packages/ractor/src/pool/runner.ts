// The Ractor that runs a pool's calls, one at a time and each in a thread of its own. Its mail is their arguments.
import {
  currentTask,
  emptyContext,
  flushOutput,
  GreenThread,
  Kind,
  onMessage,
  onNodeLost,
  type Op,
  pack,
  packError,
  type Packet,
  PENDING,
  type Pending,
  sendTo,
  type Task,
  Wait,
} from '#runtime';
import { isAlive } from '#runtime/memory/nodes';
import { DONE, FAILED } from '#runtime/scheduler/lifecycle';
import { failingBody, loadInThread } from '../ractors/load-in-thread.js';
import type { Mailbox } from '../ports/mailbox.js';
import type { LocalRactor } from '../ractors/local-ractor.js';
import { Ending } from '../ractors/outcome.js';
import { FIRST_TICKET, winTicket } from './tickets.js';

const NO_ARGUMENTS: readonly unknown[] = [];
const runners = new Map<number, Runner>();

class CallThread extends GreenThread {
  readonly runner: Runner;
  /** Its ticket, once it has won one. */
  ticket: number | null = null;
  fault: { error: unknown } | null = null;

  constructor(runner: Runner) {
    super(runner.ractor, runner.task.inherited, runner.takeCall, NO_ARGUMENTS, emptyContext);
    this.runner = runner;
  }

  protected override reportFailure(): void {}

  protected override onEnd(succeeded: boolean, outcome: unknown): void {
    super.onEnd(succeeded, outcome);
    this.runner.callEnded(this);
  }
}

/** The wait that a runner's body is in for all its life. A wake-up from the mailbox starts a call instead of ending it. */
class Runner extends Wait<void> {
  readonly ractor: LocalRactor;
  readonly poolNode: number;
  private readonly mailbox: Mailbox;
  private readonly body: Function;
  private readonly tickets: Int32Array;
  private readonly key: number;
  private lastTicket = FIRST_TICKET - 1;
  private call: CallThread | null = null;

  constructor(task: Task, body: Function, tickets: Int32Array, poolNode: number, key: number) {
    super();
    this.ractor = task.thread.group as LocalRactor;
    this.mailbox = this.ractor.mailbox.splitOffCalls();
    this.body = body;
    this.tickets = tickets;
    this.poolNode = poolNode;
    this.key = key;
  }

  protected attempt(): void | Pending {
    if (!isAlive(this.poolNode)) return;
    runners.set(this.ractor.cell, this);
    this.ractor.divertFault = (error, thread) => this.failCall(error, thread);
    this.wake();
    return PENDING;
  }

  override wake(): void {
    const { mailbox } = this;
    if (this.isSettled) return;
    if (mailbox.size === 0) return mailbox.waiters().add(this);
    this.call = new CallThread(this).begin();
  }

  protected override withdraw(): void {
    runners.delete(this.ractor.cell);
  }

  /** A call thread's first step. The ticket is decided only now, so the pool can take the call back until it runs. */
  readonly takeCall = (): unknown => {
    const { mailbox } = this;
    const call = this.call as CallThread;
    while (mailbox.size > 0) {
      const ticket = (this.lastTicket = (this.lastTicket + 1) | 0);
      if (!winTicket(this.tickets, ticket)) {
        mailbox.dropFirst();
        continue;
      }
      call.ticket = ticket;
      const { body } = this;
      return body(...(mailbox.poll(call) as unknown[]));
    }
    return undefined;
  };

  callEnded(call: CallThread): void {
    this.call = null;
    if (call.ticket !== null) {
      let ending: Ending =
        call.fault !== null || call.state === FAILED
          ? Ending.Failed
          : call.state === DONE
            ? Ending.Done
            : Ending.Killed;
      let packet: Packet | null = null;
      try {
        if (ending === Ending.Done) packet = pack(call.outcome);
        else if (ending === Ending.Failed) packet = packError(call.fault === null ? call.outcome : call.fault.error);
      } catch (error) {
        ending = Ending.Failed;
        packet = packError(error);
      }
      flushOutput(this.ractor);
      sendTo(this.poolNode, Kind.PoolResult, this.key, call.ticket, ending, packet);
    }
    this.wake();
  }

  cancel(ticket: number): void {
    if (this.call?.ticket === ticket) this.call.kill();
  }

  private failCall(error: unknown, thread: GreenThread): boolean {
    const { call } = this;
    if (call === null || thread !== call || call.fault !== null) return false;
    call.fault = { error };
    call.kill();
    return true;
  }

  override get dependsOnThreads(): boolean {
    return true;
  }

  describe(): string {
    return 'a call to its pool';
  }
}

/** A body that cannot be loaded fails each call with the reason. */
function* loadOrThrowLater(bodyId: number): Op<Function> {
  try {
    return yield* loadInThread(bodyId);
  } catch (error) {
    return failingBody(error);
  }
}

export function* poolRunner(bodyId: number, tickets: Int32Array, poolNode: number, key: number): Op {
  const body = yield* loadOrThrowLater(bodyId);
  yield* new Runner(currentTask(), body, tickets, poolNode, key);
}

/** Cancels the call with that ticket, if it is still running. */
onMessage(Kind.PoolControl, (_from, cell, ticket) => runners.get(cell)?.cancel(ticket));

onNodeLost((node) => {
  for (const runner of runners.values()) if (runner.poolNode === node) runner.ractor.kill();
});
