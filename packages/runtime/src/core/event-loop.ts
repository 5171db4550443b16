// The scheduler's footing in libuv: how it gets control, gives it back, and keeps the process alive.
import { clearTimeout, LONGEST_TIMER_MS, setImmediate, type RealTimer, setTimeout } from '../real-timers.js';
import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { inEmptyContext } from './context.js';

const doNothing = (): void => {};

/** A function for the next turn of libuv. It can be told to come without keeping the process alive. */
export class NextTurn {
  private immediate: RealTimer | null = null;
  private waker: MessagePort | null = null;
  private readonly fire: () => void;

  constructor(callback: () => void) {
    this.fire = () => {
      this.immediate = null;
      callback();
    };
  }

  get isPending(): boolean {
    return this.immediate !== null;
  }

  request(): void {
    this.immediate = inEmptyContext(setImmediate, this.fire);
  }

  keepAlive(keep: boolean): void {
    if (keep) return void this.immediate?.ref();
    this.immediate?.unref();
    // libuv would sleep through an unreferenced immediate, so give it an unreferenced event too.
    if (this.waker === null) {
      const { port1, port2 } = new MessageChannel();
      port2.on('message', doNothing).unref();
      this.waker = port1;
    }
    this.waker.postMessage(0);
  }
}

/** One Node timer that stands for all of ours. It may ring early, and never keeps the process alive. */
export class Alarm {
  private timer: RealTimer | undefined;
  private deadline = Infinity;
  private readonly arm: (delay: number) => RealTimer;

  constructor(callback: () => void) {
    const ring = (): void => {
      this.deadline = Infinity;
      callback();
    };
    this.arm = (delay) => setTimeout(ring, delay).unref();
  }

  ringBy(deadline: number, time: number): void {
    if (deadline >= this.deadline) return;
    clearTimeout(this.timer);
    this.deadline = deadline;
    this.timer = inEmptyContext(this.arm, Math.min(Math.max(1, Math.ceil(deadline - time)), LONGEST_TIMER_MS));
  }
}

/** Keeps this thread's event loop alive while it is on. */
export class Anchor {
  private timer: RealTimer | undefined;
  isOn = false;
  onRaise = doNothing;
  private readonly arm = (delay: number): RealTimer =>
    setTimeout(() => {
      this.timer = this.arm(delay);
      if (!this.isOn) this.timer.unref();
    }, delay);

  set(on: boolean): void {
    if (on === this.isOn) return;
    this.isOn = on;
    this.timer ??= inEmptyContext(this.arm, LONGEST_TIMER_MS);
    if (on) this.timer.ref();
    else this.timer.unref();
    if (on) this.onRaise();
  }
}
