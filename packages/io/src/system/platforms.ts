// The constants and struct layouts of each supported system, from its own headers. All are 64-bit and little-endian.

/** The same on every supported system. */
export const F_SETFD = 2;
export const F_GETFL = 3;
export const F_SETFL = 4;
export const FD_CLOEXEC = 1;
export const O_ACCMODE = 3;
export const SEEK_CUR = 1;
export const AF_UNIX = 1;
export const AF_INET = 2;
export const SOCK_STREAM = 1;
export const SHUT_WR = 1;
export const IPPROTO_TCP = 6;
export const IPPROTO_IPV6 = 41;
export const TCP_NODELAY = 1;
export const POLLIN = 1;
export const POLLOUT = 4;
export const POLLNVAL = 0x20;
export const PROT_READ = 1;
export const PROT_WRITE = 2;
export const MAP_SHARED = 1;
export const MAP_PRIVATE = 2;

export interface Platform {
  /** The C library; null is the process itself, which has its libc loaded whatever that is called. */
  library: string | null;
  poller: 'epoll' | 'kqueue';
  /** The size of struct epoll_event or struct kevent. */
  eventSize: number;
  /** Whether it has pipe2, accept4 and the SOCK_ flags, which make a descriptor close-on-exec from the start. */
  atomicFlags: boolean;
  /** Whether a struct sockaddr starts with a length byte and a family byte, and not a 16-bit family. */
  addressHasLength: boolean;
  unixPathSize: number;
  /** Whether kqueue and poll(2) keep quiet when the other end of a named FIFO closes. select(2) does not. */
  hasQuietFifos: boolean;
  /** Whether a UNIX server's full backlog gives ECONNREFUSED, as if nobody listened, and not EAGAIN. */
  refusesWhenBacklogFull: boolean;
  O_NONBLOCK: number;
  O_CLOEXEC: number;
  F_DUPFD_CLOEXEC: number;
  SOCK_NONBLOCK: number;
  SOCK_CLOEXEC: number;
  AF_INET6: number;
  SOL_SOCKET: number;
  SO_REUSEADDR: number;
  /** The form that spreads connections over the listeners, or 0 if there is none. */
  SO_REUSEPORT: number;
  SO_KEEPALIVE: number;
  SO_ERROR: number;
  /** Of this and MSG_NOSIGNAL, the one that is not used is 0. */
  SO_NOSIGPIPE: number;
  MSG_NOSIGNAL: number;
  MSG_DONTWAIT: number;
  IPV6_V6ONLY: number;
  MAP_ANONYMOUS: number;
}

/** glibc and musl agree on all of these. */
const linux: Platform = {
  library: null,
  poller: 'epoll',
  eventSize: 16,
  atomicFlags: true,
  addressHasLength: false,
  unixPathSize: 108,
  hasQuietFifos: false,
  refusesWhenBacklogFull: false,
  O_NONBLOCK: 0x800,
  O_CLOEXEC: 0x80000,
  F_DUPFD_CLOEXEC: 1030,
  SOCK_NONBLOCK: 0x800,
  SOCK_CLOEXEC: 0x80000,
  AF_INET6: 10,
  SOL_SOCKET: 1,
  SO_REUSEADDR: 2,
  SO_REUSEPORT: 15,
  SO_KEEPALIVE: 9,
  SO_ERROR: 4,
  SO_NOSIGPIPE: 0,
  MSG_NOSIGNAL: 0x4000,
  MSG_DONTWAIT: 0x40,
  IPV6_V6ONLY: 26,
  MAP_ANONYMOUS: 0x20,
};

const bsd = {
  poller: 'kqueue',
  addressHasLength: true,
  unixPathSize: 104,
  refusesWhenBacklogFull: true,
  O_NONBLOCK: 4,
  SOL_SOCKET: 0xffff,
  SO_REUSEADDR: 4,
  SO_KEEPALIVE: 8,
  SO_ERROR: 0x1007,
  MSG_DONTWAIT: 0x80,
  IPV6_V6ONLY: 27,
  MAP_ANONYMOUS: 0x1000,
} as const;

const macos: Platform = {
  ...bsd,
  library: '/usr/lib/libSystem.B.dylib',
  eventSize: 32,
  atomicFlags: false,
  hasQuietFifos: true,
  O_CLOEXEC: 0x1000000,
  F_DUPFD_CLOEXEC: 67,
  SOCK_NONBLOCK: 0,
  SOCK_CLOEXEC: 0,
  AF_INET6: 30,
  SO_REUSEPORT: 0,
  SO_NOSIGPIPE: 0x1022,
  MSG_NOSIGNAL: 0,
};

/** FreeBSD 12 and later, where struct kevent ends with ext[4]. */
const freebsd: Platform = {
  ...bsd,
  library: 'libc.so.7',
  eventSize: 64,
  hasQuietFifos: false,
  atomicFlags: true,
  O_CLOEXEC: 0x100000,
  F_DUPFD_CLOEXEC: 17,
  SOCK_NONBLOCK: 0x20000000,
  SOCK_CLOEXEC: 0x10000000,
  AF_INET6: 28,
  // SO_REUSEPORT_LB
  SO_REUSEPORT: 0x10000,
  SO_NOSIGPIPE: 0,
  MSG_NOSIGNAL: 0x20000,
};

export const platforms: Record<string, Platform | undefined> = {
  // Only on x64 is struct epoll_event packed.
  'linux-x64': { ...linux, eventSize: 12 },
  'linux-arm64': linux,
  'darwin-x64': macos,
  'darwin-arm64': macos,
  'freebsd-x64': freebsd,
  'freebsd-arm64': freebsd,
};

const name = `${process.platform}-${process.arch}`;

/** Every thread loads this module, so an unsupported system gets a table too. `checkPlatform` keeps it from being used. */
export const platform = platforms[name] ?? linux;

const unsupported = (message: string): Error => Object.assign(new Error(message), { code: 'ERR_UNSUPPORTED_PLATFORM' });

export function checkPlatform(): void {
  if ('bun' in process.versions || 'deno' in process.versions) {
    throw unsupported("manycore/io needs Node's libuv, which Bun and Deno do not have: use node:fs and node:net");
  }
  if (name in platforms) return;
  const message =
    `manycore/io is not supported on ${process.platform === 'win32' ? 'Windows' : name}: it needs epoll or kqueue, ` +
    'on Linux, macOS or FreeBSD (x64 or arm64). The rest of manycore works here: use node:net and node:fs with it.';
  throw unsupported(message);
}
