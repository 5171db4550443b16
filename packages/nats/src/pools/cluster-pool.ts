import { type Mapper, MapSequence, type PoolCalls } from '#ractor';
import type { Results } from '#runtime:calls';
import { checkOptions, checkSignal, outOfRange, show, WorkerLostError } from '#runtime:errors';
import { onAbort } from '#runtime:tasks';
import type { Pending, Result, WaitState } from '#runtime:waits';
import type { Refused } from '../member/refused.js';
import { RemoteCall } from '../member/remote-call.js';
import { type Outbox, type OutboxCall, Place } from './outbox.js';
import { serviceOf } from './offer.js';

/** Calls of the pools that members offer under one name. `A` is the body's arguments, and `R` what it returns. */
export interface ClusterPool<A extends unknown[] = unknown[], R = unknown> extends PoolCalls<A, R> {
  /**
   * Calls that `signal` cancels, which then fail with its reason; or that are sent up to `retries` more times when their
   * member is lost, and so may run more than once.
   */
  with(options: { signal?: AbortSignal; retries?: number }): ClusterPool<A, R>;
}

interface Choices {
  readonly outbox: Outbox;
  readonly signal: AbortSignal | undefined;
  readonly retries: number;
  /** Throws once the member has left. */
  checkOpen(): void;
}

/** A `map` reads ahead by this many items for each call that the cluster can run, which covers the round trips. */
const READ_AHEAD = 4;
const MOST_READ_AHEAD = 16_384;

class ClusterCall<T> extends RemoteCall<T> implements OutboxCall {
  place = Place.Nowhere;
  round = 0;
  since = 0;
  private refusals = 0;
  private retriesLeft: number;
  /** Set once it may have run. */
  private loss: WorkerLostError | null = null;
  private stopListening: (() => void) | null = null;

  /** `results` are those of the `map` that it is for. */
  constructor(
    private readonly choices: Choices,
    args: readonly unknown[],
    private readonly results: Results<T> | null = null,
  ) {
    super(choices.outbox.member, serviceOf(choices.outbox.token), args);
    this.retriesLeft = choices.retries;
  }

  get obeysMaxQueue(): boolean {
    return this.results === null && this.loss === null;
  }

  get isPatient(): boolean {
    return this.choices.retries > 0;
  }

  protected override get takesItems(): boolean {
    return this.inbox !== null;
  }

  protected override attempt(): Pending {
    this.choices.signal?.throwIfAborted();
    this.choices.checkOpen();
    return super.attempt();
  }

  protected route(): void {
    const { outbox, signal } = this.choices;
    if (signal !== undefined) this.stopListening = onAbort(signal, () => this.abort(signal.reason));
    outbox.route(this);
  }

  refused(refusal: Refused): void {
    this.trip = null;
    this.choices.outbox.refused(this, refusal, this.refusals++ === 0);
  }

  notRun(error: Error): void {
    this.fail(this.loss ?? error);
  }

  /** A stream that has given an item cannot start again. */
  override received(item: unknown, size: number): void {
    this.retriesLeft = 0;
    super.received(item, size);
  }

  override overdue(): void {
    this.choices.outbox.doubt();
  }

  override vanished(error: WorkerLostError): void {
    const { outbox } = this.choices;
    this.trip = null;
    if (this.retriesLeft-- <= 0 || outbox.member.link.isClosed) return this.fail(error);
    this.loss = error;
    outbox.wait(this);
  }

  override abort(reason: unknown): void {
    // Calls that time out early would otherwise never notice a frozen member.
    if (this.trip?.member === null) this.choices.outbox.check();
    super.abort(reason);
  }

  protected override settle(state: WaitState, outcome: unknown): void {
    if (this.isSettled) return;
    this.choices.outbox.ended(this);
    this.stopListening?.();
    super.settle(state, outcome);
    this.results?.wakeReader();
  }

  override describe(): string {
    const name = JSON.stringify(this.choices.outbox.name);
    return this.trip === null ? `a queued call to ${name} in a cluster` : `${super.describe()}, for ${name}`;
  }
}

function mapperOf<T>(choices: Choices): Mapper<T> {
  return {
    get window() {
      return Math.min(READ_AHEAD * Math.max(choices.outbox.concurrency, 1), MOST_READ_AHEAD);
    },
    isSimulated: false,
    signal: choices.signal,
    slotFor: (item, results) => new ClusterCall(choices, [item], results),
  };
}

export function clusterPool<A extends unknown[], R>(choices: Choices): ClusterPool<A, R> {
  return {
    run: (...args) => new ClusterCall<Result<R>>(choices, args).start(),
    stream: (...args) => new ClusterCall<void>(choices, args).items(),
    map: (items) => new MapSequence(mapperOf(choices), items),
    with(options) {
      const call = 'cluster.pool().with()';
      const { signal = choices.signal, retries = choices.retries } = checkOptions(call, options, ['signal', 'retries']);
      checkSignal(call, signal);
      if (!(Number.isInteger(retries) && retries >= 0) && retries !== Infinity) {
        throw outOfRange(`the retries of ${call} must be a whole number of 0 or more, not ${show(retries)}`);
      }
      return clusterPool({ ...choices, signal, retries });
    },
  };
}
