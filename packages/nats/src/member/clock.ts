// Leases are counted in ticks, not in milliseconds. A process that is paused counts one tick for the whole pause, so it
// reads what has come meanwhile before it takes anyone for lost.
import { clearTimeout, now, type RealTimer, setTimeout } from '#runtime:basics';
import { inEmptyContext } from '#runtime:scheduler';

export const TICKS_PER_LEASE = 10;
/** After this many ticks without a word the other side is lost: always within the lease of its last. */
export const LOST_AFTER = TICKS_PER_LEASE - 1;

export const SHORTEST_LEASE = 100;

/** It does not keep the process alive; the connection does. */
export class Clock {
  ticks = 0;
  readonly period: number;
  /** When the next tick is due. */
  private due: number;
  private timer: RealTimer | null = null;

  constructor(
    lease: number,
    private readonly onTick: (lateness: number) => void,
  ) {
    this.period = lease / TICKS_PER_LEASE;
    this.due = now() + this.period;
    inEmptyContext(() => this.arm(this.period), undefined);
  }

  /** How many ticks' time it is behind. */
  get lateness(): number {
    return (now() - this.due) / this.period;
  }

  private arm(ms: number): void {
    this.timer = setTimeout(() => this.tick(), ms).unref();
  }

  private tick(): void {
    const { lateness, period } = this;
    const time = now();
    this.due = Math.max(this.due + period, time + period / 2);
    this.arm(this.due - time);
    this.ticks++;
    this.onTick(lateness);
  }

  stop(): void {
    clearTimeout(this.timer);
  }
}
