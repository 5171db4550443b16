// The C library, through koffi. Nothing is bound before it is first called.
import { constants } from 'node:os';
import { bindLibc, type Prototype, withKoffi } from './koffi.js';
import { platform } from './platforms.js';

/** Bytes, or the address of some. */
export type Pointer = ArrayBufferView | number | bigint | null;

interface Libc {
  read(fd: number, into: Pointer, length: number): number;
  write(fd: number, from: Pointer, length: number): number;
  recv(fd: number, into: Pointer, length: number, flags: number): number;
  send(fd: number, from: Pointer, length: number, flags: number): number;
  close(fd: number): number;
  lseek(fd: number, offset: number, whence: number): number;
  fcntl(fd: number, command: number, type: 'int', argument: number): number;
  poll(fds: Int32Array, count: number, timeout: number): number;
  select(count: number, read: Pointer, write: Pointer, except: null, timeout: Pointer): number;
  pipe(fds: Int32Array): number;
  pipe2(fds: Int32Array, flags: number): number;
  socket(family: number, type: number, protocol: number): number;
  socketpair(family: number, type: number, protocol: number, fds: Int32Array): number;
  bind(fd: number, address: Buffer, length: number): number;
  listen(fd: number, backlog: number): number;
  accept(fd: number, address: null, length: null): number;
  accept4(fd: number, address: null, length: null, flags: number): number;
  connect(fd: number, address: Buffer, length: number): number;
  shutdown(fd: number, how: number): number;
  getsockname(fd: number, address: Buffer, length: Int32Array): number;
  getpeername(fd: number, address: Buffer, length: Int32Array): number;
  getsockopt(fd: number, level: number, name: number, value: Int32Array, length: Int32Array): number;
  setsockopt(fd: number, level: number, name: number, value: Int32Array, length: number): number;
  inet_pton(family: number, text: string, into: Buffer): number;
  if_nametoindex(name: string): number;
  getpagesize(): number;
  mmap(hint: null, length: number, protection: number, flags: number, fd: number, offset: number): number;
  munmap(address: number, length: number): number;
  epoll_create1(flags: number): number;
  epoll_ctl(epoll: number, operation: number, fd: number, event: Pointer): number;
  epoll_wait(epoll: number, events: Pointer, count: number, timeout: number): number;
  kqueue(): number;
  kevent(queue: number, changes: Pointer, count: number, events: Pointer, room: number, timeout: Pointer): number;
}

const prototypes: Record<keyof Libc, Prototype> = {
  // These four return ssize_t. No count here needs its upper half, and an int crosses into JavaScript faster.
  read: 'int read(int, void *, size_t)',
  write: 'int write(int, const void *, size_t)',
  recv: 'int recv(int, void *, size_t, int)',
  send: 'int send(int, const void *, size_t, int)',
  close: 'int close(int)',
  lseek: 'int64_t lseek(int, int64_t, int)',
  // It must be declared variadic: Apple's arm64 passes such arguments on the stack, and fixed ones in registers.
  fcntl: 'int fcntl(int, int, ...)',
  poll: `int poll(void *, ${platform.poller === 'epoll' ? 'unsigned long' : 'unsigned int'}, int)`,
  // macOS's plain select refuses descriptors from 1,024 up.
  select: [
    process.platform === 'darwin' ? 'select$DARWIN_EXTSN' : 'select',
    'int',
    ['int', ...Array(4).fill('void *')],
  ],
  pipe: 'int pipe(void *)',
  pipe2: 'int pipe2(void *, int)',
  socket: 'int socket(int, int, int)',
  socketpair: 'int socketpair(int, int, int, void *)',
  bind: 'int bind(int, const void *, uint32_t)',
  listen: 'int listen(int, int)',
  accept: 'int accept(int, void *, void *)',
  accept4: 'int accept4(int, void *, void *, int)',
  connect: 'int connect(int, const void *, uint32_t)',
  shutdown: 'int shutdown(int, int)',
  getsockname: 'int getsockname(int, void *, void *)',
  getpeername: 'int getpeername(int, void *, void *)',
  getsockopt: 'int getsockopt(int, int, int, void *, void *)',
  setsockopt: 'int setsockopt(int, int, int, const void *, uint32_t)',
  inet_pton: 'int inet_pton(int, const char *, void *)',
  if_nametoindex: 'unsigned int if_nametoindex(const char *)',
  getpagesize: 'int getpagesize()',
  mmap: 'intptr_t mmap(void *, size_t, int, int, int, int64_t)',
  munmap: 'int munmap(void *, size_t)',
  epoll_create1: 'int epoll_create1(int)',
  epoll_ctl: 'int epoll_ctl(int, int, int, void *)',
  epoll_wait: 'int epoll_wait(int, void *, int, int)',
  kqueue: 'int kqueue()',
  kevent: 'int kevent(int, const void *, int, void *, int, const void *)',
};

export const lastFailure = { errno: 0 };

/** The errno of this thread's last call through `libc` that gave -1. */
export const errno = (): number => lastFailure.errno;

type Call = (...args: unknown[]) => number;

/** This thread's errno, in the C library's own memory: reading it there takes no second foreign call. */
let liveErrno: Int32Array | undefined;

function findErrno(): Int32Array {
  const address = bindLibc(`void *${process.platform === 'linux' ? '__errno_location' : '__error'}()`)();
  return new Int32Array(withKoffi((koffi) => koffi.view(address, 4)));
}

function keep(result: number, number: number): number {
  if (result === -1) lastFailure.errno = number;
  return result;
}

/**
 * V8 overwrites errno whenever it waits for a lock to compile or to collect. So it is read with nothing after the call
 * that could enter V8's runtime, as a branch or an indexed load can. A server's two calls have a wrapper each, because
 * V8 calls a native function directly only from a place that has seen no other.
 */
function keepingErrno(name: string, call: Call): Call {
  const word = (liveErrno ??= findErrno());
  const { load } = Atomics;
  if (name === 'recv') return (fd, into, length, flags) => keep(call(fd, into, length, flags), load(word, 0));
  if (name === 'send') return (fd, from, length, flags) => keep(call(fd, from, length, flags), load(word, 0));
  return (...args) => keep(call(...args), load(word, 0));
}

/** Each function starts as a stub that binds the real one, puts it in its own place, and calls it. */
export const libc: Libc = Object.fromEntries(
  Object.entries(prototypes).map(([name, prototype]) => [
    name,
    (...args: unknown[]) => {
      const bound = keepingErrno(name, bindLibc(prototype));
      Object.assign(libc, { [name]: bound });
      return bound(...args);
    },
  ]),
) as unknown as Libc;

export const { EAGAIN, EINTR, EEXIST, EINPROGRESS, ECONNABORTED, EPROTO, ENOTCONN, EMFILE } = constants.errno;
export const { ECONNREFUSED, ECONNRESET, EINVAL, ENOBUFS, EPROTOTYPE } = constants.errno;
