import { setCloseOnExec } from '../system/descriptors.js';
import { EINTR, EINVAL, errno, libc } from '../system/libc.js';
import { platform } from '../system/platforms.js';
import { checked, systemError } from '../system/system-error.js';
import { EVENTS_PER_POLL, IRREGULAR, type Poller, READABLE, WRITABLE } from './poller.js';

const KQUEUE = {
  EVFILT_READ: -1,
  EVFILT_WRITE: -2,
  EV_ADD: 0x1,
  EV_DELETE: 0x2,
  EV_CLEAR: 0x20,
  EV_RECEIPT: 0x40,
  EV_ERROR: 0x4000,
  EV_EOF: 0x8000,
} as const;

/** Byte offsets in struct kevent, the same on macOS and FreeBSD. Only its size differs. */
const KEVENT = { ident: 0, filter: 8, flags: 10, data: 16, udata: 24 } as const;

/** A struct timespec of zero. */
const AT_ONCE = Buffer.alloc(16);

export type KqueueCalls = Pick<typeof libc, 'kqueue' | 'kevent'>;

export class Kqueue implements Poller {
  readonly fd: number;
  readonly #calls: KqueueCalls;
  readonly #eventSize: number;
  readonly #change: Buffer;
  readonly #events: Buffer;

  constructor(calls: KqueueCalls = libc, eventSize = platform.eventSize) {
    this.fd = checked(calls.kqueue(), 'kqueue');
    setCloseOnExec(this.fd);
    this.#calls = calls;
    this.#eventSize = eventSize;
    this.#change = Buffer.alloc(eventSize);
    this.#events = Buffer.alloc(eventSize * EVENTS_PER_POLL);
  }

  watch(fd: number, token: number, before: number, after: number): boolean {
    const changed = before ^ after;
    const reads = !(changed & READABLE) || this.#apply(fd, token, KQUEUE.EVFILT_READ, (after & READABLE) !== 0);
    const writes = !(changed & WRITABLE) || this.#apply(fd, token, KQUEUE.EVFILT_WRITE, (after & WRITABLE) !== 0);
    return reads && writes;
  }

  #apply(fd: number, token: number, filter: number, add: boolean): boolean {
    const change = this.#change.fill(0);
    change.writeInt32LE(fd, KEVENT.ident);
    change.writeInt16LE(filter, KEVENT.filter);
    // EV_RECEIPT has the outcome reported in place of pending events, which stay queued.
    change.writeUInt16LE(KQUEUE.EV_RECEIPT | (add ? KQUEUE.EV_ADD | KQUEUE.EV_CLEAR : KQUEUE.EV_DELETE), KEVENT.flags);
    change.writeInt32LE(token, KEVENT.udata);
    // A kevent that is interrupted has made its changes.
    if (this.#calls.kevent(this.fd, change, 1, change, 1, AT_ONCE) < 0 && errno() !== EINTR) checked(-1, 'kevent');
    const failure = change.readUInt16LE(KEVENT.flags) & KQUEUE.EV_ERROR ? change.readInt32LE(KEVENT.data) : 0;
    // Watching a pipe whose reader has just gone may fail with EPIPE, which is what the write would give.
    if (add && failure !== 0 && failure !== EINVAL) throw systemError(failure, 'kevent');
    return failure === 0;
  }

  poll(report: (token: number, events: number) => void): void {
    const events = this.#events;
    const count = this.#calls.kevent(this.fd, null, 0, events, EVENTS_PER_POLL, AT_ONCE);
    if (count < 0 && errno() === EINTR) return;
    const end = checked(count, 'kevent') * this.#eventSize;
    for (let at = 0; at < end; at += this.#eventSize) {
      const token = events.readInt32LE(at + KEVENT.udata);
      if (events.readInt16LE(at + KEVENT.filter) === KQUEUE.EVFILT_WRITE) report(token, WRITABLE);
      else report(token, events.readUInt16LE(at + KEVENT.flags) & KQUEUE.EV_EOF ? READABLE | IRREGULAR : READABLE);
    }
  }
}
