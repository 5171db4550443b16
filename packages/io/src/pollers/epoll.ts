import { EEXIST, EINTR, errno, libc } from '../system/libc.js';
import { platform } from '../system/platforms.js';
import { checked } from '../system/system-error.js';
import { EVENTS_PER_POLL, IRREGULAR, type Poller, READABLE, WRITABLE } from './poller.js';

const EPOLL = {
  CTL_ADD: 1,
  CTL_DEL: 2,
  CTL_MOD: 3,
  IN: 0x1,
  PRI: 0x2,
  OUT: 0x4,
  ERR: 0x8,
  HUP: 0x10,
  RDHUP: 0x2000,
  ET: 1 << 31,
} as const;

const BROKEN = EPOLL.ERR | EPOLL.HUP;
const READ_EVENTS = EPOLL.IN | EPOLL.PRI | EPOLL.RDHUP;

/** struct epoll_event in 32-bit words: `events` is the first, and the 64-bit `data` the last two. */
const WORDS = platform.eventSize / 4;
const DATA = WORDS - 2;

export class Epoll implements Poller {
  readonly fd = checked(libc.epoll_create1(platform.O_CLOEXEC), 'epoll_create1');
  readonly #change = new Int32Array(WORDS);
  readonly #events = new Int32Array(WORDS * EVENTS_PER_POLL);

  watch(fd: number, token: number, before: number, after: number): boolean {
    const change = this.#change;
    change[0] = EPOLL.ET | (after & READABLE ? READ_EVENTS : 0) | (after & WRITABLE ? EPOLL.OUT : 0);
    change[DATA] = token;
    const operation = after === 0 ? EPOLL.CTL_DEL : before === 0 ? EPOLL.CTL_ADD : EPOLL.CTL_MOD;
    let result = libc.epoll_ctl(this.fd, operation, fd, change);
    // An entry outlives its number while a duplicate keeps the file open, and the same pair may come back.
    if (result < 0 && errno() === EEXIST) result = libc.epoll_ctl(this.fd, EPOLL.CTL_MOD, fd, change);
    if (after !== 0) checked(result, 'epoll_ctl');
    return true;
  }

  poll(report: (token: number, events: number) => void): void {
    const events = this.#events;
    const count = libc.epoll_wait(this.fd, events, EVENTS_PER_POLL, 0);
    if (count < 0 && errno() === EINTR) return;
    const end = checked(count, 'epoll_wait') * WORDS;
    for (let at = 0; at < end; at += WORDS) {
      const flags = events[at];
      report(
        events[at + DATA],
        (flags & (READ_EVENTS | BROKEN) ? READABLE : 0) |
          (flags & (EPOLL.OUT | BROKEN) ? WRITABLE : 0) |
          (flags & (EPOLL.PRI | EPOLL.RDHUP | BROKEN) ? IRREGULAR : 0),
      );
    }
  }
}
