// The promise that every kind of wait makes: interrupted at any moment, it either completes or has no effect.
import type { Timer } from '#runtime/core/timers';
import { Cancelled, KilledError, shield, sleep, Thread, timeout, TimeoutError, type Waitable } from 'manycore';
import { describe, expect, test } from 'vitest';
import { AN_HOUR } from '../support/common.js';
import { errorOf, leftovers, parked, until } from './support.js';

/** One fresh thing to wait for. */
export interface WaitFixture<T = unknown> {
  /** Makes the call. It must not be able to complete before `release`. */
  wait(): Waitable<T>;
  /** Lets exactly one call complete. Where it can, it wakes the waiter synchronously. */
  release(): unknown;
  /** What the call that completes gives, compared with `toEqual`. */
  expected: T;
  /** Runs in the thread whose call completed, for example to unlock. */
  completed?(): void;
  /** How many waiters the source has registered. */
  waiters?(): number;
  /** Resolves once a call that was made has reached the point where it waits, if that is in another thread. */
  reached?(): PromiseLike<unknown>;
  /** Runs at the end, when exactly one call has completed: checks that it had its effect once, and cleans up. */
  verify?(): unknown;
}

export interface ContractOptions {
  /** False if two calls cannot wait at once, or if one `release` may serve the second before the first. */
  queues?: boolean;
}

type Outcome = { value: unknown } | { error: unknown };
type Style = 'a generator' | 'async code';
type Interrupt = 'kill' | 'raise' | 'timeout' | 'abort';

const STYLES: Style[] = ['a generator', 'async code'];
const INTERRUPTS: Interrupt[] = ['kill', 'raise', 'timeout', 'abort'];

/** A thread that makes the call once, and the means to interrupt it at an exact moment. */
class Caller {
  readonly thread: Thread;
  outcome: Outcome | undefined;
  cleanups = 0;
  private call: Waitable<unknown> | undefined;
  private limit: Waitable<unknown> | undefined;
  private readonly raised = new Error('raised');
  private readonly controller = new AbortController();
  private readonly fixture: WaitFixture;
  private readonly kind: Interrupt;

  constructor(fixture: WaitFixture, style: Style, kind: Interrupt, interruptFirst = false) {
    this.fixture = fixture;
    this.kind = kind;
    const body = style === 'a generator' ? this.inGenerator.bind(this) : this.inAsyncCode.bind(this);
    const work = () => body(interruptFirst);
    const limited = () => (this.limit = timeout(AN_HOUR, work));
    this.thread = Thread.with({ signal: this.controller.signal }).spawn<[], unknown>(
      kind === 'timeout' ? limited : work,
    );
    this.thread.reportOnException = false;
  }

  private *inGenerator(interruptFirst: boolean) {
    if (interruptFirst) yield* shield(() => this.interrupt());
    try {
      this.complete(yield* (this.call = this.fixture.wait()));
    } catch (error) {
      this.outcome = { error };
      throw error;
    } finally {
      yield* shield(sleep(0));
      this.cleanups++;
    }
  }

  private async inAsyncCode(interruptFirst: boolean) {
    if (interruptFirst) await shield(() => this.interrupt());
    try {
      this.complete(await (this.call = this.fixture.wait()));
    } catch (error) {
      this.outcome = { error };
      throw error;
    } finally {
      await shield(sleep(0));
      this.cleanups++;
    }
  }

  private complete(value: unknown): void {
    this.outcome = { value };
    this.fixture.completed?.();
  }

  interrupt(): void {
    if (this.kind === 'kill') this.thread.kill();
    else if (this.kind === 'raise') this.thread.raise(this.raised);
    else if (this.kind === 'abort') this.controller.abort();
    else (this.limit as unknown as Timer).expire();
  }

  async waiting(): Promise<this> {
    await until(() => this.call !== undefined);
    await parked(this.thread);
    await this.fixture.reached?.();
    expect(this.outcome).toBeUndefined();
    return this;
  }

  /** Waits for its end, checks that it ended in one of the two legal ways, and says whether the call completed. */
  async ended(): Promise<boolean> {
    const failure = await this.thread.join().catch((error: unknown) => error);
    expect(this.cleanups).toBe(1);
    if ('value' in this.outcome!) {
      expect(this.outcome.value).toEqual(this.fixture.expected);
      return true;
    }
    if (this.kind === 'raise') expect(this.outcome!.error).toBe(this.raised);
    else expect(this.outcome!.error).toBeInstanceOf(Cancelled);
    if (this.kind === 'timeout') expect(failure).toBeInstanceOf(TimeoutError);
    else expect(this.thread.status).toBe(this.kind === 'raise' ? 'failed' : 'killed');
    // A call that runs work passes a raised error on as that work's outcome.
    const again = await errorOf(this.call!);
    if (again !== this.raised) expect(again).toBeInstanceOf(KilledError);
    return false;
  }
}

type Scenario = (fixture: WaitFixture, style: Style, kind: Interrupt) => Promise<void>;

async function completes(fixture: WaitFixture, style: Style): Promise<void> {
  expect(await new Caller(fixture, style, 'kill').ended()).toBe(true);
}

const before: Scenario = async (fixture, style, kind) => {
  await fixture.release();
  expect(await new Caller(fixture, style, kind, true).ended()).toBe(false);
  await completes(fixture, style);
};

const during: Scenario = async (fixture, style, kind) => {
  const caller = await new Caller(fixture, style, kind).waiting();
  caller.interrupt();
  expect(await caller.ended()).toBe(false);
  await until(() => !fixture.waiters?.());
  await fixture.release();
  await completes(fixture, style);
};

const justAfter: Scenario = async (fixture, style, kind) => {
  const caller = await new Caller(fixture, style, kind).waiting();
  const released = fixture.release();
  caller.interrupt();
  await released;
  if (!(await caller.ended())) await completes(fixture, style);
};

const withAnotherBehind: Scenario = async (fixture, style, kind) => {
  const first = await new Caller(fixture, style, kind).waiting();
  const second = await new Caller(fixture, style, 'kill').waiting();
  const released = fixture.release();
  first.interrupt();
  await released;
  if (!(await first.ended())) return expect(await second.ended()).toBe(true);
  second.interrupt();
  await second.ended();
};

/** Declares the contract's tests for one kind of wait. `setUp` runs once for each of them. */
export function waitContract<T>(
  name: string,
  setUp: () => WaitFixture<T> | Promise<WaitFixture<T>>,
  { queues = true }: ContractOptions = {},
): void {
  const scenarios: [string, Scenario][] = [
    ['before the wait', before],
    ['during the wait', during],
    ['just after its wake-up', justAfter],
  ];
  if (queues) scenarios.push(['just after its wake-up, with another waiter behind', withAnotherBehind]);

  describe.each(STYLES)(`${name}, from %s`, (style) => {
    for (const [moment, scenario] of scenarios) {
      test.each(INTERRUPTS)(`%s ${moment} loses nothing and leaves nothing`, async (kind) => {
        const atStart = leftovers();
        const fixture = await setUp();
        await scenario(fixture, style, kind);
        await until(() => !fixture.waiters?.());
        await fixture.verify?.();
        await expect
          .poll(() => Object.entries(leftovers()).filter(([key, count]) => count > atStart[key as 'holds']), {
            interval: 2,
            timeout: 20_000,
          })
          .toEqual([]);
      });
    }
  });
}
