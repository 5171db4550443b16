// Stream sockets. Each is made non-blocking and close-on-exec, and never raises SIGPIPE.
import type { SocketAddress } from './addresses.js';
import { closingOnError, setCloseOnExec, setNonBlocking } from './descriptors.js';
import { EAGAIN, ECONNABORTED, EINTR, EPROTO, errno, libc } from './libc.js';
import { AF_UNIX, IPPROTO_IPV6, IPPROTO_TCP, platform, SOCK_STREAM, TCP_NODELAY } from './platforms.js';
import { checked, systemError } from './system-error.js';

const { SOL_SOCKET } = platform;
const CREATION_FLAGS = platform.SOCK_NONBLOCK | platform.SOCK_CLOEXEC;

export function setOption(fd: number, level: number, name: number, on: boolean): number {
  return libc.setsockopt(fd, level, name, Int32Array.of(Number(on)), 4);
}

/** Only a socket that is already reset refuses the option, and Node ignores SIGPIPE anyway. */
export function silenceSigpipe(fd: number): void {
  if (platform.SO_NOSIGPIPE) setOption(fd, SOL_SOCKET, platform.SO_NOSIGPIPE, true);
}

function prepare(fd: number): number {
  if (platform.atomicFlags) return fd;
  setCloseOnExec(fd);
  setNonBlocking(fd);
  silenceSigpipe(fd);
  return fd;
}

export function makeSocket({ family, subject }: SocketAddress): number {
  const fd = prepare(checked(libc.socket(family, SOCK_STREAM | CREATION_FLAGS, 0), 'socket', subject));
  // A small write goes out at once. Accepted sockets inherit this from their listener.
  if (family !== AF_UNIX) setOption(fd, IPPROTO_TCP, TCP_NODELAY, true);
  return fd;
}

export function makeSocketPair(): [number, number] {
  const fds = new Int32Array(2);
  checked(libc.socketpair(AF_UNIX, SOCK_STREAM | CREATION_FLAGS, 0, fds), 'socketpair');
  return [prepare(fds[0]), prepare(fds[1])];
}

export function makeListener(address: SocketAddress, backlog: number, reusePort: boolean): number {
  const { family, bytes, subject } = address;
  const fd = makeSocket(address);
  return closingOnError(fd, () => {
    if (family !== AF_UNIX) checked(setOption(fd, SOL_SOCKET, platform.SO_REUSEADDR, true), 'setsockopt', subject);
    if (reusePort) checked(setOption(fd, SOL_SOCKET, platform.SO_REUSEPORT, true), 'setsockopt', subject);
    // As in Node, '::' takes IPv4 connections too, where the system lets it.
    if (family === platform.AF_INET6) setOption(fd, IPPROTO_IPV6, platform.IPV6_V6ONLY, false);
    checked(libc.bind(fd, bytes, bytes.length), 'listen', subject);
    checked(libc.listen(fd, backlog), 'listen', subject);
    return fd;
  });
}

/** The next connection, or -1 if there is none yet. */
export function acceptConnection(listener: number): number {
  for (;;) {
    const fd = platform.atomicFlags
      ? libc.accept4(listener, null, null, CREATION_FLAGS)
      : libc.accept(listener, null, null);
    if (fd >= 0) return prepare(fd);
    const number = errno();
    if (number === EAGAIN) return -1;
    // A connection that died in the queue is no fault of the listener.
    if (number !== EINTR && number !== ECONNABORTED && number !== EPROTO) throw systemError(number, 'accept');
  }
}

/** The errno with which a connection attempt ended, or 0. */
export function takeSocketError(fd: number): number {
  const value = Int32Array.of(0);
  checked(libc.getsockopt(fd, SOL_SOCKET, platform.SO_ERROR, value, Int32Array.of(4)), 'getsockopt');
  return value[0];
}
