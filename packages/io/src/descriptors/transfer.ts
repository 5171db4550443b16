// One read or write that cannot wait, on anything but a file. The caller is a user of the descriptor.
// The global Buffer is behind a getter.
import { Buffer } from 'node:buffer';
import { isSelected } from '../system/descriptors.js';
import { withKoffi } from '../system/koffi.js';
import { EAGAIN, ECONNRESET, EINTR, ENOBUFS, EPROTOTYPE, errno, libc, type Pointer } from '../system/libc.js';
import { platform, POLLIN, POLLOUT } from '../system/platforms.js';
import { systemError } from '../system/system-error.js';
import type { Descriptor } from './descriptor.js';
import { GUARDED, QUIET_FIFO, SOCKET, TCP } from './traits.js';

export const WOULD_BLOCK = -1;

/** Where bytes pass through, so that a descriptor with nothing to say needs no buffer of its own. */
export const scratch = Buffer.allocUnsafeSlow(128 * 1024);

/** koffi takes an address faster than a Buffer. */
let scratchAddress: bigint | undefined;

/** The least PIPE_BUF there is: a descriptor that polls as writable takes this much without blocking. */
const GUARDED_WRITE = 512;
/** macOS refuses a count above INT_MAX, and a long copy would hold up the worker. */
const LARGEST_WRITE = 1024 * 1024;
const { MSG_DONTWAIT } = platform;
const SEND_FLAGS = MSG_DONTWAIT | platform.MSG_NOSIGNAL;

/** Reads into `scratch`. Gives the count, 0 at the end, or WOULD_BLOCK. */
export function readSome(descriptor: Descriptor, wanted: number): number {
  const { fd, traits } = descriptor;
  if (descriptor.drained) return WOULD_BLOCK;
  if (traits & GUARDED) {
    if (descriptor.hasEnded && !isSelected(fd, POLLIN)) return 0;
    if (!descriptor.isReady(POLLIN)) return WOULD_BLOCK;
  }
  const length = Math.min(wanted, scratch.length);
  const into = (scratchAddress ??= withKoffi((koffi) => koffi.address(scratch)));
  for (;;) {
    const count = traits & SOCKET ? libc.recv(fd, into, length, MSG_DONTWAIT) : libc.read(fd, into, length);
    if (count > 0 && count < length && traits & TCP) descriptor.noteShortRead();
    if (traits & QUIET_FIFO) descriptor.hasEnded = count === 0;
    if (count >= 0) {
      descriptor.idleLooks = 0;
      return count;
    }
    if (!shouldRetry('read')) return WOULD_BLOCK;
  }
}

export function copyOfScratch(count: number): Buffer {
  const bytes = Buffer.allocUnsafe(count);
  // A short loop is faster than making the view that a block copy needs.
  if (count > 128) scratch.copy(bytes, 0, 0, count);
  else for (let at = 0; at < count; at++) bytes[at] = scratch[at];
  return bytes;
}

/** Gives the count, which may be short, or WOULD_BLOCK. */
export function writeSome(descriptor: Descriptor, bytes: Pointer, available: number): number {
  const { fd, traits } = descriptor;
  if (traits & GUARDED && !descriptor.isReady(POLLOUT)) return WOULD_BLOCK;
  const length = Math.min(available, traits & GUARDED ? GUARDED_WRITE : LARGEST_WRITE);
  for (;;) {
    const count = traits & SOCKET ? libc.send(fd, bytes, length, SEND_FLAGS) : libc.write(fd, bytes, length);
    if (count >= 0) {
      descriptor.idleLooks = 0;
      return count;
    }
    // macOS says this of a socket whose peer is closing.
    if (errno() === EPROTOTYPE) throw systemError(ECONNRESET, 'write');
    if (errno() === ENOBUFS) {
      // The system is short of memory for a moment. The socket has stayed writable, so no event will follow.
      descriptor.lookAgainSoon();
      return WOULD_BLOCK;
    }
    if (!shouldRetry('write')) return WOULD_BLOCK;
  }
}

/** After a failed call: true for EINTR, false for EAGAIN; any other error is thrown. */
function shouldRetry(syscall: string): boolean {
  const number = errno();
  if (number !== EAGAIN && number !== EINTR) throw systemError(number, syscall);
  return number === EINTR;
}
