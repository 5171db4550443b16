// A key on the node that has it: the queue of its calls, which outlasts any one activation.
//
// It is in a *step* while it starts, stops (life.ts) or moves (moving.ts). Then no call runs, and those that come wait.
import { inspect } from 'node:util';
import { Line, warn } from '#runtime:basics';
import { Ending } from '#runtime:calls';
import { PoolFullError } from '#runtime:errors';
import { inEmptyContext, requestTick, scheduler, type Timer, timers } from '#runtime:scheduler';
import type { Activation, Owner } from './activation.js';
import { type Definition, type Family, Phase } from './family.js';
import type { Host } from './host.js';
import { obey, startForCalls, stop, warnOfStop } from './life.js';
import { type ArrivedCall, closeRoutesTo, type Destination, type RouteEnd } from './route-end.js';
import { report } from './seen.js';

/** How long an actor that has failed is remembered without a call, for its back-off and its count of restarts. */
const REMEMBERED_MS = 30_000;
/** Activations may crash this often in a row between their start and their first call, before the calls get the error. */
const MOST_EARLY_CRASHES = 3;

export const actorHooks = {
  /** Its queue waits for a call or a step. */
  onBlocked(_actor: Actor): void {},
  /** An actor that can move starts its first call of a `sample`. */
  onActive(_actor: Actor): void {},
  sample: 1,
};

export class Actor implements Destination, Owner, Timer {
  ends: RouteEnd | null = null;
  activation: Activation | null = null;
  readonly family: Family;
  readonly definition: Definition;
  readonly queue = new Line<ArrivedCall>();
  readonly running = new Line<ArrivedCall>();
  isInStep = false;
  /** A step to take as soon as no call runs, ahead of the queue. */
  errand: (() => Promise<void>) | null = null;
  /** It stops once its queue is empty, and then tells these. */
  private stoppers: ((errors: unknown[]) => void)[] | null = null;
  /** Goes up whenever what the queue waits for changes. */
  progress = 0;
  restarts = 0;
  moves = 0;
  /** The last sample in which it was reported as active. */
  sample = 0;
  /** No move is tried before this time. */
  staysUntil = 0;
  /** Whether its activation counts in the family's `size`. While it arrives, the one that it replaces does. */
  isCounted = true;
  /** Its calls that needed a thread, and so may have run outside its Ractor's turns. */
  asyncCalls = 0;
  /** How often in a row it could not start, or crashed before a call. */
  failures = 0;
  hasCrashed = false;
  /** When its last call ended, or its last activation failed. */
  lastUsed = 0;
  deadline = 0;
  timerOrder = 0;
  timerIndex = -1;

  constructor(
    readonly host: Host,
    readonly key: string,
    readonly hash: number,
  ) {
    this.family = host.family;
    this.definition = host.family.definition as Definition;
    host.add(this);
  }

  get methods(): Set<string> {
    return this.host.methods;
  }

  accept(call: ArrivedCall): void {
    const { activation, queue, running, definition } = this;
    const isClear = !this.isInStep && queue.first === null && this.errand === null && this.stoppers === null;
    const isFree = isClear && (running.first === null || definition.interleave);
    const { phase } = this.family;
    if (phase === Phase.Draining) actorHooks.onBlocked(this);
    if (phase === Phase.Closed) {
      call.refuse(this.family.closedError());
    } else if (isFree && activation !== null && call.detail >= 0 && !activation.isEnding) {
      return this.perform(call, activation);
    } else if (call.detail >= 0 && this.waiting >= definition.maxQueue) {
      const limit = `its maxQueue of ${definition.maxQueue}`;
      call.refuse(new PoolFullError(`the queue of ${this} is at ${limit}: wait for earlier calls`));
    } else {
      call.hold();
      (call.line = queue).add(call);
    }
    this.advance();
  }

  /** How many calls wait behind one that runs, or that is to run first. */
  private get waiting(): number {
    return this.queue.size - (this.running.size === 0 ? 1 : 0);
  }

  private perform(call: ArrivedCall, activation: Activation): void {
    if (this.sample < actorHooks.sample) actorHooks.onActive(this);
    (call.line = this.running).add(call);
    call.enqueue(activation);
  }

  callEnded(call: ArrivedCall): void {
    if (call.line !== this.running) return;
    call.release();
    this.progress++;
    if (call.thread !== null) this.asyncCalls++;
    if (this.definition.idleAfter !== Infinity) this.lastUsed = this.family.now();
    this.advance();
  }

  /** Whether a call, or a stop, waits for something. */
  get isBlocked(): boolean {
    if (this.running.first !== null && this.family.phase !== Phase.Open) return true;
    return this.queue.first !== null || this.stoppers !== null || (this.isInStep && !!this.activation?.thread);
  }

  /** Does whatever can be done now. */
  advance(): void {
    const { queue, running } = this;
    for (;;) {
      const { activation } = this;
      const call = queue.first;
      const isHeldUp = this.isInStep || activation?.isEnding === true;
      if (!isHeldUp && running.first === null && this.errand !== null) return this.step(this.errand, true);
      if (call === null && this.stoppers === null) return isHeldUp || running.first !== null ? undefined : this.rest();
      // While its family closes, other actors may go on calling it until they have stopped themselves.
      const mustStop = this.stoppers !== null && (call === null || this.family.phase === Phase.Draining);
      const mayJoin =
        this.definition.interleave && call !== null && call.detail >= 0 && !mustStop && this.errand === null;
      if (isHeldUp || (running.first !== null && !mayJoin)) return actorHooks.onBlocked(this);
      if (call === null || mustStop) return this.step(() => this.stopForAll());
      if (call.detail < 0) return this.step(() => obey(this, call));
      if (activation === null) return this.step(() => startForCalls(this));
      call.release();
      this.perform(call, activation);
    }
  }

  /** `work` must not reject. It runs as the node's own code, whoever's call has led to it. */
  step(work: () => Promise<void>, isErrand = false): void {
    if (isErrand) this.errand = null;
    this.isInStep = true;
    this.progress++;
    scheduler.promisesDue = true;
    void inEmptyContext(async () => {
      await undefined;
      await work();
      this.isInStep = false;
      this.progress++;
      this.advance();
    }, undefined);
    if (this.queue.first !== null) actorHooks.onBlocked(this);
  }

  setActivation(activation: Activation | null): void {
    if (this.isCounted) this.family.countRunning(Number(activation !== null) - Number(this.activation !== null));
    this.activation = activation;
  }

  /** Fails the calls that wait for a method. */
  failQueue(error: unknown): void {
    for (const call of this.queue.toArray()) if (call.detail >= 0 && call.isHeld) call.refuse(error);
  }

  /** For a key whose last activation was on a worker that died. */
  noteLoss(): void {
    this.hasCrashed ||= this.activation === null;
  }

  activationEnded(activation: Activation): void {
    const isCrash = !activation.isDismissed;
    const failed = activation.ractor.outcome?.ending === Ending.Failed;
    if (!isCrash && failed) warn(`${this} could not be disposed of:\n${inspect((activation.failure as Error).cause)}`);
    if (activation !== this.activation) return;
    // `start` gets the error by itself.
    if (!activation.hasStarted) return;
    if (isCrash) report('crashed', this);
    this.setActivation(null);
    const wasTold = this.endCalls(activation) || this.isInStep;
    if (isCrash) {
      this.hasCrashed = true;
      this.lastUsed = this.family.now();
      this.failures = activation.hasRunCall ? 0 : this.failures + 1;
      if (this.failures >= MOST_EARLY_CRASHES) this.failQueue(activation.failure);
      if (failed && !wasTold) warn(`${this} crashed:\n${inspect((activation.failure as Error).cause)}`);
    }
    this.progress++;
    this.advance();
  }

  /** The calls that had started fail, and the others go back to the queue. Says whether any has failed. */
  private endCalls(activation: Activation): boolean {
    const { queue } = this;
    const calls = this.running.toArray();
    const next = queue.first;
    for (const call of calls) call.release();
    for (const call of calls.filter(({ hasStarted, isCancelled }) => !hasStarted && !isCancelled)) {
      call.reset();
      call.hold();
      (call.line = queue).add(call, next);
    }
    const lost = calls.filter(({ isHeld }) => !isHeld);
    for (const call of lost) call.answer(Ending.Failed, activation.failure);
    return lost.some(({ isCancelled }) => !isCancelled);
  }

  private async stopForAll(): Promise<void> {
    const errors: unknown[] = [];
    await stop(this).catch((error: unknown) => errors.push(error));
    for (const stopped of (this.stoppers ?? []).splice(0)) stopped(errors);
    this.stoppers = null;
  }

  /** Stops it once its queue is empty. `stopped` gets what `onStop` has thrown, if anything. */
  stopSoon(stopped: (errors: unknown[]) => void): void {
    (this.stoppers ??= []).push(stopped);
    this.advance();
  }

  private get patience(): number {
    if (this.activation !== null) return this.definition.idleAfter;
    return this.failures > 0 || this.hasCrashed ? REMEMBERED_MS : 0;
  }

  private rest(): void {
    const { patience } = this;
    if (patience === Infinity) return;
    if (patience === 0 && this.activation === null) return this.leave();
    const deadline = this.lastUsed + patience;
    if (this.timerIndex >= 0 && this.deadline <= deadline) return;
    this.timers.remove(this);
    this.deadline = deadline;
    this.setTimer(this);
  }

  private get timers(): typeof timers {
    return this.family.simulation?.timers ?? timers;
  }

  setTimer(timer: Timer): void {
    this.timers.add(timer);
    this.family.simulation?.poke();
    requestTick();
  }

  expire(): void {
    if (this.isInStep || this.queue.size + this.running.size > 0 || this.activation?.isEnding) return;
    if (this.family.now() < this.lastUsed + this.patience) return this.rest();
    this.step(() => stop(this).catch((error: unknown) => warnOfStop(this, error)));
  }

  /** The key is not this node's any more, so its callers must look for it again. */
  leave(): void {
    if (this.host.actors.get(this.key) !== this) return;
    this.host.remove(this);
    this.timers.remove(this);
    closeRoutesTo(this);
    for (const call of this.queue.toArray()) {
      call.release();
      call.sendBack();
    }
  }

  toString(): string {
    return `the actor ${this.family.labelOf(this.key)}`;
  }
}
