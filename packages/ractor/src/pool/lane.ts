import { cpu, describeBody, discard, Kind, onMessage, type Packet, retain, sendTo, stageOf } from '#runtime';
import { entry } from '#runtime/bodies/entry';
import { HEARTBEAT, LAST_RACTOR, nodeBase, nodeFloats, nodeWords, selfNode, Stage } from '#runtime/memory/nodes';
import { nodeOf } from '../placement/claim.js';
import { BUSY_MS, busyFor, isStuck } from '../placement/load.js';
import type { RactorOptions } from '../ractors/options.js';
import type { Ending, Outcome } from '../ractors/outcome.js';
import type { RactorHandle } from '../ractors/ractor-handle.js';
import { spawnRactor } from '../ractors/spawn.js';
import { workerFile } from '../worker-file.js';
import { FIRST_TICKET, isDecided, newTicketWords, WINDOW, winTicket } from './tickets.js';
import './runner.js';

/** Is told how its call ended. After `cancel` it is told nothing. */
export interface Caller {
  /** Takes over the packet. */
  callEnded(ending: Ending, packet: Packet | null): void;
  callFailed(error: unknown): void;
}

export class Call {
  caller: Caller | null;
  /** Its arguments, for as long as it could be given to another runner. */
  args: Packet | null;
  lane: Lane | null = null;
  ticket = 0;

  constructor(caller: Caller, args: Packet) {
    this.caller = caller;
    this.args = args;
  }

  dropArguments(): void {
    if (this.args !== null) discard(this.args);
    this.args = null;
  }
}

export interface LaneOwner {
  callEnded(lane: Lane, call: Call, ending: Ending, packet: Packet | null): void;
  runnerEnded(lane: Lane, outcome: Outcome): void;
}

/** How many calls can be sent in the time that a worker takes to wake. */
const WAKING_CALLS = 128;
/** Sending a call is about a third of what it costs the pool in all. */
const SENDING_SHARE = 1 / 3;

const lanes = new Map<number, Lane>();
let lastKey = 0;

/** A pool's side of one runner: the calls that it has been sent and has not answered. */
export class Lane {
  readonly runner: RactorHandle;
  /** Which of the pool's runners it is, from 0. */
  readonly seat: number;
  size = 0;
  private readonly owner: LaneOwner;
  private readonly tickets = newTicketWords();
  private readonly calls = Array.from({ length: WINDOW }, (): Call | null => null);
  /** The calls are those with tickets from `oldest` up to `next`, less any that were taken back. */
  oldest = FIRST_TICKET;
  private next = FIRST_TICKET;
  /** The ticket and the time from which its pace is judged. */
  private paceTicket = FIRST_TICKET;
  private paceTime = 0.5;
  /** Its worker's heartbeat when a call began to wait for a runner that is not held up. */
  pulse: number | null = null;

  constructor(owner: LaneOwner, seat: number, bodyId: number, options: RactorOptions) {
    const key = (lastKey = (lastKey + 1) | 0);
    const body = describeBody(entry(new URL('./pool/runner.js', workerFile()), 'poolRunner'), Lane);
    this.owner = owner;
    this.seat = seat;
    this.runner = spawnRactor(body, [bodyId, this.tickets, selfNode, key], options);
    // Its failure goes to the calls that it had.
    this.runner.isObserved = true;
    lanes.set(key, this);
    this.runner.onEnd((outcome) => {
      lanes.delete(key);
      owner.runnerEnded(this, outcome);
    });
  }

  get hasRoom(): boolean {
    // A long call on the pool's own worker holds up the pool too, which could then take nothing back.
    if (nodeOf(this.runner.place) === selfNode) return this.size === 0;
    return ((this.next - this.oldest) | 0) < WINDOW;
  }

  /** Whether its worker is held by something, which for an idle runner is some other Ractor. */
  isWorkerBusy(time: number): boolean {
    const node = nodeOf(this.runner.place);
    return node !== selfNode && (isStuck(node) || busyFor(node, time) >= BUSY_MS);
  }

  /** Whether some other Ractor holds its worker, and has reached no safepoint since this was first asked. */
  isHeldUp(time: number): boolean {
    const base = nodeBase(nodeOf(this.runner.place));
    if (!this.isWorkerBusy(time) || nodeFloats[base / 2 + LAST_RACTOR] === this.runner.id) return false;
    const heartbeat = Atomics.load(nodeWords, base + HEARTBEAT);
    return (this.pulse ??= heartbeat) === heartbeat;
  }

  /** Whether any of its tickets has been decided, which means that it has probably got as far as running calls. */
  get hasWorked(): boolean {
    return this.oldest !== FIRST_TICKET || this.list().some((call) => this.hasStarted(call));
  }

  get isWorkerUp(): boolean {
    return stageOf(nodeOf(this.runner.place)) === Stage.Running;
  }

  hasStarted(call: Call): boolean {
    return isDecided(this.tickets, call.ticket);
  }

  restartPace(): void {
    this.paceTicket = this.oldest;
    this.paceTime = cpu.now;
  }

  /** Whether its runner gets through calls as fast as the pool can make them and take their results. */
  get keepsUp(): boolean {
    const due = Math.floor((((this.next - this.paceTicket) | 0) - WAKING_CALLS) * SENDING_SHARE);
    return due < 0 || isDecided(this.tickets, (this.paceTicket + due) | 0);
  }

  /** Whether, at its pace so far, the runner will have started all its calls within `ms`. */
  drainsWithin(ms: number): boolean {
    const elapsed = cpu.now - this.paceTime;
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

  send(call: Call): void {
    const args = call.args as Packet;
    if (!retain(args)) call.args = null;
    call.lane = this;
    call.ticket = this.next;
    this.calls[this.next & (WINDOW - 1)] = call;
    this.next = (this.next + 1) | 0;
    if (this.size++ === 0) this.restartPace();
    this.runner.deliverCall(args);
  }

  /** Takes a call back, unless the runner has started it. */
  revoke(call: Call): boolean {
    if (!winTicket(this.tickets, call.ticket)) return false;
    this.remove(call);
    return true;
  }

  interrupt(call: Call): void {
    sendTo(nodeOf(this.runner.place), Kind.PoolControl, this.runner.cell, call.ticket);
  }

  /** Its calls, oldest first. */
  list(): Call[] {
    const calls: Call[] = [];
    for (let ticket = this.oldest; ticket !== this.next; ticket = (ticket + 1) | 0) {
      const call = this.calls[ticket & (WINDOW - 1)];
      if (call !== null) calls.push(call);
    }
    return calls;
  }

  remove(call: Call): void {
    const { calls } = this;
    calls[call.ticket & (WINDOW - 1)] = call.lane = null;
    this.size--;
    while (this.oldest !== this.next && calls[this.oldest & (WINDOW - 1)] === null) this.oldest = (this.oldest + 1) | 0;
  }

  receive(ticket: number, ending: Ending, packet: Packet | null): void {
    const call = this.calls[ticket & (WINDOW - 1)] as Call;
    this.remove(call);
    this.owner.callEnded(this, call, ending, packet);
  }
}

onMessage(Kind.PoolResult, (_from, key, ticket, ending, packet) => {
  const lane = lanes.get(key);
  if (lane !== undefined) lane.receive(ticket, ending as Ending, packet);
  else if (packet !== null) discard(packet);
});
