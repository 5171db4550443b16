import { describeProvided } from '#runtime:bodies';
import { Kind, sendTo } from '#runtime:calls';
import { type Packet, retain } from '#runtime:codec';
import { nodeBase, nodeFloats, type NodeLoss, nodes, nodeWords, selfNode, Stage } from '#runtime:memory';
import { ringDoorbell, scheduler } from '#runtime:scheduler';
import { isDedicated, stageOf } from '#runtime:workers';
import { nodeOf, STARTED, stateOf } from '../placement/claim.js';
import { BUSY_MS, busyFor, isStuck } from '../placement/load.js';
import type { RactorHandle } from '../ractor/ractor-handle.js';
import { spawnRactor } from '../ractor/spawn.js';
import type { Dispatcher } from './dispatcher.js';
import type { PoolCall } from './pool-call.js';
import type { PoolWorker, Spot } from './pool-workers.js';
import { runCalls, type RunnerArguments } from './runner.js';
import { BODIES, FIRST_TICKET, IS_LOADING, isDecided, newTicketWords, WINDOW, winTicket } from './tickets.js';

/** How many calls can be sent in the time that a worker takes to wake. */
const WAKING_CALLS = 128;
/** Sending a call is about a third of what it costs the pool in all. */
const SENDING_SHARE = 1 / 3;

/** The live runners of this node's pools, by their Ractor's id. */
export const runnerHandles = new Map<number, RunnerHandle>();

/** A pool's side of one runner: the calls that it has been sent and has not answered. */
export class RunnerHandle {
  readonly ractor: RactorHandle;
  readonly node: number;
  worker: PoolWorker;
  /** False once the pool has no more use for it. */
  isInUse = true;
  /** Whether the pool is ending its worker, to stop a cancelled call. */
  isEvicted = false;
  size = 0;
  /** Whether a shared worker that had been running died before it could start this runner. */
  diedUnstarted = false;
  readonly tickets = newTicketWords();
  private readonly calls = Array<PoolCall<unknown> | null>(WINDOW).fill(null);
  /** The calls are those with tickets from `oldest` up to `next`, less any that were taken back. */
  oldest = FIRST_TICKET;
  private next = FIRST_TICKET;
  /** The ticket and the time from which its pace is judged. */
  private paceTicket = FIRST_TICKET;
  private paceTime = 0.5;
  /** Its worker's heartbeat when a call began to wait for a runner that is not held up. */
  pulse: number | null = null;
  /** Its worker's heartbeat, and when that was first seen. */
  private beat = -1;
  private beatSince = 0.5;

  constructor(
    readonly dispatcher: Dispatcher,
    { seat, node }: Spot,
  ) {
    const { bodyId, concurrency, own, workers } = dispatcher;
    const args: RunnerArguments = [
      bodyId,
      this.tickets,
      selfNode,
      own?.heapBytes ?? Infinity,
      Math.min(workers.most, concurrency),
    ];
    const options = Object.assign(Object.create(null), { name: `pool ${dispatcher.name}`.trim(), node, stays: true });
    this.ractor = spawnRactor(describeProvided(runCalls), args, options);
    this.node = nodeOf(this.ractor.place);
    this.worker = workers.join(this, seat);
    // Its failure goes to the calls that it had.
    this.ractor.isObserved = true;
    const { id } = this.ractor;
    runnerHandles.set(id, this);
    this.ractor.onEnd((outcome) => {
      runnerHandles.delete(id);
      dispatcher.runnerEnded(this, outcome);
    });
  }

  get hasRoom(): boolean {
    return this.worker.callsLeft > 0 && this.hasTickets;
  }

  get hasTickets(): boolean {
    // A long call on the pool's own worker holds up the pool too, which could then take nothing back.
    if (this.node === selfNode) return this.size === 0;
    return ((this.next - this.oldest) | 0) < WINDOW;
  }

  /** Whether its worker is held by something, which for an idle runner is some other Ractor. */
  isWorkerBusy(time: number): boolean {
    const { node } = this;
    return node !== selfNode && (isStuck(node) || busyFor(node, time) >= BUSY_MS);
  }

  /** Whether some other Ractor holds its worker, and has reached no safepoint since this was first asked. */
  isHeldUp(time: number): boolean {
    const base = nodeBase(this.node);
    if (!this.isWorkerBusy(time) || nodeFloats[base / 2 + nodes.LAST_RACTOR] === this.ractor.id) return false;
    const heartbeat = Atomics.load(nodeWords, base + nodes.HEARTBEAT);
    return (this.pulse ??= heartbeat) === heartbeat;
  }

  /** For how long its worker has been seen not to reach its scheduler, although each look rings its doorbell. */
  heldFor(time: number): number {
    const beat = Atomics.load(nodeWords, nodeBase(this.node) + nodes.HEARTBEAT);
    if (beat !== this.beat || this.node === selfNode) this.beatSince = time;
    this.beat = beat;
    if (this.node !== selfNode) ringDoorbell(this.node);
    return time - this.beatSince;
  }

  /** Whether it is itself what keeps its calls waiting: by running one, or by loading the body. */
  get isAtWork(): boolean {
    return Atomics.load(this.tickets, IS_LOADING) === 1 || isDecided(this.tickets, this.oldest);
  }

  /** Whether any of its tickets has been decided, which means that it has probably got as far as running calls. */
  get hasWorked(): boolean {
    return this.oldest !== FIRST_TICKET || this.list().some(({ ticket }) => isDecided(this.tickets, ticket));
  }

  /** Notes that its worker is lost, while its cell still says how far it had got. */
  noteLoss({ hadStarted }: NodeLoss): void {
    this.diedUnstarted = hadStarted && !isDedicated(this.node) && stateOf(this.ractor.place) !== STARTED;
  }

  get isWorkerUp(): boolean {
    return stageOf(this.node) === Stage.Running;
  }

  restartPace(): void {
    this.paceTicket = this.oldest;
    this.paceTime = scheduler.now;
  }

  /** Whether its runner gets through calls as fast as the pool can make them and take their results. */
  get keepsUp(): boolean {
    const due = Math.floor((((this.next - this.paceTicket) | 0) - WAKING_CALLS) * SENDING_SHARE);
    return due < 0 || isDecided(this.tickets, (this.paceTicket + due) | 0);
  }

  /** Whether, at its pace so far, the runner will have started all its calls within `ms`. */
  drainsWithin(ms: number): boolean {
    const elapsed = scheduler.now - this.paceTime;
    const due = Math.floor((((this.next - this.paceTicket) | 0) * elapsed) / (elapsed + ms));
    return isDecided(this.tickets, (this.paceTicket + due) | 0);
  }

  get hasUnstarted(): boolean {
    for (let ticket = this.next; ticket !== this.oldest;) {
      ticket = (ticket - 1) | 0;
      if (this.calls[ticket & (WINDOW - 1)] !== null) return !isDecided(this.tickets, ticket);
    }
    return false;
  }

  send(call: PoolCall<unknown>): void {
    const { ractor, node, next: ticket } = this;
    const packet = call.packet as Packet;
    if (!packet.isPlain && !retain(packet)) call.packet = null;
    call.runner = this;
    call.ticket = ticket;
    const slot = ticket & (WINDOW - 1);
    const { bodyId } = call.options;
    this.calls[slot] = call;
    // A store would take the line out of the runner's cache, even if it changed nothing.
    if (this.tickets[BODIES + slot] !== bodyId) this.tickets[BODIES + slot] = bodyId;
    if (call.pinnedTo === null) this.worker.callsLeft--;
    this.next = (ticket + 1) | 0;
    if (this.size++ === 0) {
      this.paceTicket = ticket;
      this.paceTime = scheduler.now;
    }
    sendTo(node, Kind.PoolCall, call.open(node), ractor.cell, ractor.generation, packet, ticket);
  }

  /** Takes a call back, unless the runner has started it. */
  revoke(call: PoolCall<unknown>): boolean {
    if (!winTicket(this.tickets, call.ticket)) return false;
    if (call.pinnedTo === null) this.worker.callsLeft++;
    call.close();
    this.remove(call);
    return true;
  }

  /** Its calls, oldest first. */
  list(): PoolCall<unknown>[] {
    const calls: PoolCall<unknown>[] = [];
    for (let ticket = this.oldest; ticket !== this.next; ticket = (ticket + 1) | 0) {
      const call = this.calls[ticket & (WINDOW - 1)];
      if (call !== null) calls.push(call);
    }
    return calls;
  }

  remove(call: PoolCall<unknown>): void {
    const { calls } = this;
    calls[call.ticket & (WINDOW - 1)] = call.runner = null;
    this.size--;
    while (this.oldest !== this.next && calls[this.oldest & (WINDOW - 1)] === null) this.oldest = (this.oldest + 1) | 0;
  }
}
