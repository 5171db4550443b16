// kqueue() and kevent() as the kqueue(2) manual describes them, for descriptors' read and write filters, on top of Linux.
// It shares nothing with the backend under test: it has its own constants, and koffi lays out the struct from its fields.
import { errno, lastFailure, libc } from '#io/system/libc';
import { platform, platforms } from '#io/system/platforms';
import koffi from 'koffi';
import { fstatSync, readlinkSync } from 'node:fs';
import { constants } from 'node:os';
import { isatty } from 'node:tty';

const [EVFILT_READ, EVFILT_WRITE] = [-1, -2];
const [EV_ADD, EV_DELETE, EV_CLEAR, EV_RECEIPT, EV_ERROR, EV_EOF] = [0x1, 0x2, 0x20, 0x40, 0x4000, 0x8000];
const [ADD, DELETE, MODIFY] = [1, 2, 3];
const [IN, OUT, ERR, HUP, RDHUP, EDGE] = [0x1, 0x4, 0x8, 0x10, 0x2000, 2 ** 31];
const CLOSE_ON_EXEC = 0x80000;

interface Kevent {
  ident: number;
  filter: number;
  flags: number;
  fflags: number;
  data: number;
  udata: number;
  isQuiet?: boolean;
}

const fields = { ident: 'uintptr_t', filter: 'int16_t', flags: 'uint16_t', fflags: 'uint32_t', data: 'int64_t' };
const structs = {
  darwin: koffi.struct({ ...fields, udata: 'uintptr_t' }),
  freebsd: koffi.struct({ ...fields, udata: 'uintptr_t', ext: koffi.array('uint64_t', 4) }),
};
const epollEvent = (process.arch === 'x64' ? koffi.pack : koffi.struct)({ events: 'uint32_t', data: 'uint64_t' });

function control(epoll: number, operation: number, fd: number, events: number): number {
  const event = Buffer.alloc(epollEvent.size);
  koffi.encode(event, epollEvent, { events, data: fd });
  return libc.epoll_ctl(epoll, operation, fd, event) < 0 ? errno() : 0;
}

const isNamedFifo = (fd: number) => fstatSync(fd).isFIFO() && !readlinkSync(`/proc/self/fd/${fd}`).startsWith('pipe:');

export function keventStandIn(system: keyof typeof structs) {
  const struct = structs[system];
  const queue = libc.epoll_create1(CLOSE_ON_EXEC);
  // A kevent is identified by (ident, filter), so each filter has a set of its own.
  const filters = [EVFILT_READ, EVFILT_WRITE].map((filter) => {
    const epoll = libc.epoll_create1(CLOSE_ON_EXEC);
    control(queue, ADD, epoll, IN);
    return { filter, epoll, registered: new Map<number, Kevent>() };
  });

  /** Gives an errno, or 0. */
  function apply(change: Kevent): number {
    const target = filters.find(({ filter }) => filter === change.filter);
    if (target === undefined || change.flags & ~(EV_ADD | EV_DELETE | EV_CLEAR | EV_RECEIPT)) {
      return constants.errno.EINVAL;
    }
    // xnu's vn_kqfilter refuses a device whose driver does not claim it. Here every terminal stands for /dev/tty.
    if (system === 'darwin' && isatty(change.ident)) return constants.errno.EINVAL;
    if (change.flags & EV_DELETE) return control(target.epoll, DELETE, change.ident, 0);
    if (!(change.flags & EV_ADD)) return constants.errno.ENOENT;
    const events = (change.filter === EVFILT_READ ? IN | RDHUP : OUT) + (change.flags & EV_CLEAR ? EDGE : 0);
    target.registered.set(change.ident, { ...change, isQuiet: system === 'darwin' && isNamedFifo(change.ident) });
    const failure = control(target.epoll, ADD, change.ident, events);
    // Adding an event again changes it.
    return failure === constants.errno.EEXIST ? control(target.epoll, MODIFY, change.ident, events) : failure;
  }

  function pending(room: number): Kevent[] {
    const found: Kevent[] = [];
    // Taking turns, so that a flood on one filter cannot hide the other.
    for (const { epoll, registered } of filters.reverse()) {
      if (found.length === room) break;
      const events = Buffer.alloc(epollEvent.size * room);
      const count = libc.epoll_wait(epoll, events, room - found.length, 0);
      for (let index = 0; index < count; index++) {
        const { events: what, data: fd } = koffi.decode(events, index * epollEvent.size, epollEvent);
        const change = registered.get(fd) as Kevent;
        // xnu's filt_vnode_common counts a named FIFO's bytes or room, and nothing else.
        if (change.isQuiet && (!(what & (IN | OUT)) || what & ERR)) continue;
        found.push({ ...change, flags: (change.flags & ~EV_RECEIPT) | (what & (ERR | HUP | RDHUP) ? EV_EOF : 0) });
      }
    }
    return found;
  }

  function kevent(kq: number, changes: unknown, count: number, events: unknown, room: number, timeout: unknown) {
    if (kq !== queue) throw new Error('kevent was given another descriptor than kqueue made');
    if (!(timeout instanceof Buffer) || timeout.length < 16 || timeout.some(Boolean)) {
      throw new Error('this kevent would have waited, and stalled its thread');
    }
    const receipts: Kevent[] = [];
    for (let index = 0; index < count; index++) {
      const change: Kevent = koffi.decode(changes, index * struct.size, struct);
      const failure = apply(change);
      if (failure === 0 && !(change.flags & EV_RECEIPT)) continue;
      if (receipts.length < room) receipts.push({ ...change, flags: EV_ERROR, data: failure });
      else if (failure !== 0) return ((lastFailure.errno = failure), -1);
    }
    const reported = receipts.length > 0 || room === 0 ? receipts : pending(room);
    reported.forEach((event, index) => koffi.encode(events, index * struct.size, struct, event));
    return reported.length;
  }

  return { kqueue: () => queue, kevent };
}

/** Puts `around` in front of a function of the C library, which binds itself on its first call. */
function intercept(name: keyof typeof libc, around: (call: () => number, ...args: never[]) => number): void {
  let real = libc[name] as (...args: unknown[]) => number;
  const wrapper = (...args: never[]) => around(() => real(...args), ...args);
  Object.defineProperty(libc, name, {
    get: () => wrapper,
    set(bound) {
      real = bound;
    },
  });
}

/** Makes the other calls of this thread behave as xnu's source says, where that differs from Linux. */
export function actAsMacOS(): void {
  const { hasQuietFifos, refusesWhenBacklogFull, SO_REUSEPORT } = platforms['darwin-arm64']!;
  Object.assign(platform, { hasQuietFifos, refusesWhenBacklogFull, SO_REUSEPORT });
  const NVAL = 0x20;

  // poll(2) registers with kqueue, and has its limits.
  intercept('poll', (call, question: Int32Array) => {
    if (isatty(question[0])) return ((question[1] |= NVAL << 16), 1);
    const ready = call();
    return ready > 0 && isNamedFifo(question[0]) && !((question[1] >> 16) & (IN | OUT)) ? 0 : ready;
  });

  // fifo_read clears the mark by which select(2) sees the end.
  const pastEnd = new Set<number>();
  intercept('read', (call, fd: number) => {
    const count = call();
    if (count === 0 && isNamedFifo(fd)) pastEnd.add(fstatSync(fd).ino);
    return count;
  });
  intercept('select', (call, count: number, read: unknown) =>
    read && pastEnd.has(fstatSync(count - 1).ino) ? libc.poll(Int32Array.of(count - 1, IN), 1, 0) : call(),
  );

  // unp_connect has one error for a full backlog and for no listener.
  intercept('connect', (call) => {
    const result = call();
    if (result < 0 && errno() === constants.errno.EAGAIN) lastFailure.errno = constants.errno.ECONNREFUSED;
    return result;
  });
}
