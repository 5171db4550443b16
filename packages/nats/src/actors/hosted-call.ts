// A call that has reached a host, from then until its answer or its last item.
import { AsyncResource } from 'node:async_hooks';
import { followProbe, isNotServed } from '#ractor';
import { now } from '#runtime:basics';
import { ResultSequence } from '#runtime:calls';
import { invalidType } from '#runtime:errors';
import { PENDING, type Pending, type Sequence, Wait, type Waitable } from '#runtime:waits';
import { Refused } from '../member/refused.js';
import type { Request } from '../member/request.js';

/**
 * `run` names the calls that one sender has made to the key without a refusal. `sentOnAt` is the epoch in which the
 * shard's owner has said that the key is with this host, or 0. A null method means `stop(key)`.
 */
export type Route = [run: string, sentOnAt: number];
export type Invocation = [key: string, method: string | null, args: unknown[]];

/** The detail of a refusal by an owner that no longer has the key: who has it. */
export type Forwarding = [member: string, epoch: number];

export interface Reception {
  /** Starts, holds or refuses the call. */
  admit(call: HostedCall): void;
  /** No later call of this run may be served. */
  breakRun(run: string): void;
  /** The calls that are giving items. */
  readonly streams: Set<HostedCall>;
}

/** The names of broken runs are kept for a while. */
const LONGEST_RUN = 64;
/** A busy chain of actors would otherwise send more probes than calls. A deadlock lasts, and is probed again. */
const PROBED_AFTER_MS = 250;

const isStream = (value: unknown): value is Sequence<unknown> => value instanceof ResultSequence;

/** The items of a stream. It calls `onEnd` once, however they end. */
class Items implements AsyncIterableIterator<unknown> {
  /** The wait for the latest. */
  step: unknown = null;
  /** When it began, which is when the one before it was sent. */
  askedAt = now();

  constructor(
    private readonly source: Sequence<unknown>,
    private onEnd: (() => void) | null,
  ) {}

  [Symbol.asyncIterator](): this {
    return this;
  }

  async next(): Promise<IteratorResult<unknown>> {
    let step: IteratorResult<unknown> | undefined;
    this.askedAt = now();
    try {
      return (step = await (this.step = this.source.next()));
    } finally {
      if (step === undefined || step.done) this.end();
    }
  }

  async return(): Promise<IteratorResult<unknown>> {
    const returned = this.source.return();
    this.end();
    return returned;
  }

  private end(): void {
    this.onEnd?.();
    this.onEnd = null;
  }
}

export class HostedCall extends Wait<unknown> {
  readonly run: string;
  readonly sentOnAt: number;
  readonly key: string;
  readonly method: string | null;
  readonly args: unknown[];
  private readonly cameAt = now();
  /** While it is held, this keeps its carried stores. */
  private origin: AsyncResource | null = null;
  private inner: Wait<unknown> | null = null;
  private items: Items | null = null;

  constructor(
    private readonly reception: Reception,
    private readonly request: Request,
    [run, sentOnAt, key, method, args]: unknown[],
  ) {
    super();
    const isMethod = method === null || typeof method === 'string';
    const isRun = typeof run === 'string' && run.length <= LONGEST_RUN;
    if (!isRun || typeof key !== 'string' || !isMethod || !Array.isArray(args)) {
      throw invalidType('the message is not a call to an actor');
    }
    this.run = run;
    this.sentOnAt = typeof sentOnAt === 'number' ? sentOnAt : 0;
    this.key = key;
    this.method = method;
    this.args = args;
  }

  protected attempt(): Pending {
    this.reception.admit(this);
    return PENDING;
  }

  hold(): this {
    this.origin ??= new AsyncResource('HeldCall');
    return this;
  }

  release(): void {
    if (!this.isSettled) this.origin?.runInAsyncScope(() => this.reception.admit(this));
  }

  refuse(forwarding?: Forwarding): void {
    this.reception.breakRun(this.run);
    this.fail(new Refused(forwarding));
  }

  /** Gives it the outcome of the call to the actor. */
  follow(inner: Waitable<unknown>, onEnd: () => void): void {
    this.inner = inner as Wait<unknown>;
    inner.then(
      (value) => {
        if (isStream(value)) this.stream(value, onEnd);
        else onEnd();
        if (this.isSettled) void this.items?.return();
        else this.succeed(this.items ?? value);
      },
      (error) => {
        if (isNotServed(error)) this.refuse();
        else this.fail(error);
        onEnd();
      },
    );
  }

  private stream(source: Sequence<unknown>, onEnd: () => void): void {
    const { streams } = this.reception;
    streams.add(this);
    this.items = new Items(source, () => {
      streams.delete(this);
      onEnd();
    });
  }

  /** For how long its stream has sent nothing. */
  get stillness(): number {
    return now() - (this.items as Items).askedAt;
  }

  endStream(error: Error): void {
    this.request.fail(error);
  }

  protected override withdraw(): void {
    this.inner?.abort(undefined);
  }

  passProbe(probe: unknown): void {
    if (now() - this.cameAt >= PROBED_AFTER_MS) followProbe(probe, this.items?.step ?? this.inner);
  }

  describe(): string {
    return this.inner?.describe() ?? 'the hand-over of an actor';
  }
}
