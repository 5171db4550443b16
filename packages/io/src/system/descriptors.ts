// Making descriptors and asking about them. All that are made here are close-on-exec.
import { EINTR, errno, libc } from './libc.js';
import { F_GETFL, F_SETFD, F_SETFL, FD_CLOEXEC, platform, POLLIN, POLLNVAL } from './platforms.js';
import { checked } from './system-error.js';

export const statusFlags = (fd: number) => checked(libc.fcntl(fd, F_GETFL, 'int', 0), 'fcntl');

export function setCloseOnExec(fd: number): void {
  checked(libc.fcntl(fd, F_SETFD, 'int', FD_CLOEXEC), 'fcntl');
}

export function setNonBlocking(fd: number): void {
  checked(libc.fcntl(fd, F_SETFL, 'int', statusFlags(fd) | platform.O_NONBLOCK), 'fcntl');
}

/** The copy never takes the number of a standard stream. */
export const duplicate = (fd: number) => checked(libc.fcntl(fd, platform.F_DUPFD_CLOEXEC, 'int', 3), 'fcntl');

export function makePipe(): [number, number] {
  const fds = new Int32Array(2);
  if (platform.atomicFlags) {
    checked(libc.pipe2(fds, platform.O_NONBLOCK | platform.O_CLOEXEC), 'pipe');
  } else {
    checked(libc.pipe(fds), 'pipe');
    fds.forEach(setCloseOnExec);
    fds.forEach(setNonBlocking);
  }
  return [fds[0], fds[1]];
}

/** One struct pollfd: the descriptor, then `events` and `revents` in 16 bits each. */
const question = new Int32Array(2);

/** Whether a call for POLLIN or POLLOUT would return at once, with data, the end or an error. */
export function isReady(fd: number, event: number): boolean {
  question[0] = fd;
  question[1] = event;
  for (;;) {
    const ready = libc.poll(question, 1, 0);
    if (ready < 0 && errno() === EINTR) continue;
    // macOS builds poll(2) on kqueue, and says this of a device that kqueue refuses, such as /dev/tty.
    return checked(ready, 'poll') > 0 && (!((question[1] >> 16) & POLLNVAL) || isSelected(fd, event));
  }
}

/** `isReady` by select(2). */
export function isSelected(fd: number, event: number): boolean {
  for (;;) {
    const set = new Int32Array(2 * ((fd >> 6) + 1));
    set[fd >> 5] = 1 << (fd & 31);
    const [read, write] = event === POLLIN ? [set, null] : [null, set];
    const ready = libc.select(fd + 1, read, write, null, new Int32Array(4));
    if (ready >= 0 || errno() !== EINTR) return checked(ready, 'select') > 0;
  }
}

/** Runs `use`, and closes the descriptor if that throws. */
export function closingOnError<T>(fd: number, use: () => T): T {
  try {
    return use();
  } catch (error) {
    libc.close(fd);
    throw error;
  }
}
