export const READABLE = 1;
export const WRITABLE = 2;
/** Comes with READABLE when a short read does not show that nothing is left: the end, an error or urgent data. */
export const IRREGULAR = 4;

export const EVENTS_PER_POLL = 256;

/**
 * What the reactor needs of epoll or kqueue, and no more than both give. Events are edges: one is reported when a
 * watched descriptor becomes ready, or already is when the watch starts, and not again until more happens. An event may
 * be spurious. A hang-up or an error is reported as readiness, so that the next call on the descriptor finds it.
 */
export interface Poller {
  /** Is readable while there are events to take. */
  readonly fd: number;
  /**
   * Changes what is watched on `fd` from `before` to `after`: READABLE, WRITABLE, both or 0. Closing `fd` ends it too.
   * False if it refuses to watch this kind of device.
   */
  watch(fd: number, token: number, before: number, after: number): boolean;
  /** Reports up to EVENTS_PER_POLL events without waiting. */
  poll(report: (token: number, events: number) => void): void;
}
