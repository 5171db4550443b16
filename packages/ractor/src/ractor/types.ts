import type { Status, Waitable } from '#runtime:waits';
import type { Port } from '../port/port.js';

/** What a monitor's port gets. A Ractor that failed or was killed has 'aborted'. */
export type Notice = [ractor: Ractor, how: 'exited' | 'aborted'];

/** An isolated body with threads and a mailbox of its own. `T` is its result, and `M` what it can be sent. */
export interface Ractor<T = unknown, M = unknown> {
  readonly id: number;
  readonly name: string | undefined;
  readonly status: Status;
  /** 0 to N - 1 for a shared worker, N and up for a dedicated one, -1 for a main thread that is not shared. */
  readonly worker: number;
  readonly defaultPort: Port<M>;
  /** Sends to its default port. */
  send(message: M): void;
  /** Kills its body's thread, and then its other threads. Their cleanup runs. */
  kill(): void;
  /** Waits for its end. Throws `RemoteError` if it failed. */
  join(): Waitable<void>;
  /** Like `join`, but gives a copy of its result, or `KilledError` if it was killed. */
  value(): Waitable<T>;
  /** Has `port` told of its end. If that is past, the port is told at once, and the result is false. */
  monitor(port: Port<Notice>): boolean;
  unmonitor(port: Port<Notice>): this;
}
