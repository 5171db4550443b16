// Taking in a descriptor that was made elsewhere.
import { fstatSync, openSync, readlinkSync, type Stats } from 'node:fs';
import { type Mode, parseMode } from '../channel/mode.js';
import { stateOf } from '../descriptors/close-wait.js';
import { Descriptor } from '../descriptors/descriptor.js';
import { table } from '../descriptors/own-row.js';
import { CLOSING, FD, OPEN, SLOT_OF_NUMBER, SLOTS_USED } from '../descriptors/table.js';
import { BORROWED, FILE, FROM_NODE, GUARDED, QUIET_FIFO, SOCKET } from '../descriptors/traits.js';
import { ioError } from '../errors.js';
import { duplicate, setCloseOnExec, setNonBlocking, statusFlags } from '../system/descriptors.js';
import { O_ACCMODE, platform } from '../system/platforms.js';
import { silenceSigpipe } from '../system/sockets.js';

/** By the low bits of a descriptor's status flags. */
const ACCESS_MODES = ['r', 'w', 'r+', 'r+'];

export function traitsOf(stats: Stats): number {
  // A pipe passes for a FIFO too, but is on no device.
  if (platform.hasQuietFifos && stats.isFIFO() && stats.dev !== 0) return QUIET_FIFO;
  return stats.isSocket() ? SOCKET : isStored(stats) ? FILE : 0;
}

const isStored = (stats: Stats): boolean => stats.isFile() || stats.isDirectory() || stats.isBlockDevice();

/** Refuses a number that an IO owns, since two owners would close it twice. */
export function checkUnowned(fd: number): void {
  const isIndexed = fd < table.slots;
  const first = isIndexed ? Atomics.load(table.words, table.slotBase(fd) + SLOT_OF_NUMBER) : 0;
  const end = isIndexed ? first + 1 : Atomics.load(table.words, SLOTS_USED);
  for (let slot = first; slot < end; slot++) {
    const state = stateOf(table, slot);
    if ((state === OPEN || state === CLOSING) && table.words[table.slotBase(slot) + FD] === fd) {
      throw ioError('ERR_IO_OWNED', `descriptor ${fd} already belongs to an IO: use that one, or pass external: true`);
    }
  }
}

/** The mode that was asked for, if the descriptor allows it; without one, all that it allows. */
export function modeFor(fd: number, name: unknown): Mode {
  const allowed = parseMode(ACCESS_MODES[statusFlags(fd) & O_ACCMODE]);
  const mode = name === undefined ? allowed : parseMode(name);
  if ((mode.readable && !allowed.readable) || (mode.writable && !allowed.writable)) {
    throw ioError(
      'EINVAL',
      `descriptor ${fd} was opened with mode '${allowed.name}', so it cannot have '${mode.name}'`,
    );
  }
  return mode;
}

/** Makes the descriptor fit for the reactor, and gives its traits. */
export function prepareOwned(fd: number): number {
  const traits = traitsOf(fstatSync(fd));
  setCloseOnExec(fd);
  if (traits !== FILE) setNonBlocking(fd);
  if (traits === SOCKET) silenceSigpipe(fd);
  return traits;
}

/**
 * Works on a duplicate, so that the owner may close the number at any time. Duplicates share their blocking mode, so
 * that is never changed: a socket is told not to wait call by call, and anything else is polled first.
 */
export function borrow(fd: number): Descriptor {
  const traits = traitsOf(fstatSync(fd));
  const reopened = traits === 0 ? reopenPipe(fd) : -1;
  if (reopened >= 0) return Descriptor.own(reopened, BORROWED | FROM_NODE);
  // macOS ignores MSG_DONTWAIT when sending.
  const isGuarded = !(traits & (FILE | SOCKET)) || (traits === SOCKET && process.platform === 'darwin');
  return Descriptor.own(duplicate(fd), traits | BORROWED | (isGuarded ? GUARDED : 0));
}

/** Linux can open a pipe anew, with a blocking mode of its own. Gives -1 where that cannot be done. */
function reopenPipe(fd: number): number {
  const link = `/proc/self/fd/${fd}`;
  try {
    if (process.platform !== 'linux' || !readlinkSync(link).startsWith('pipe:')) return -1;
    return openSync(link, (statusFlags(fd) & O_ACCMODE) | platform.O_NONBLOCK);
  } catch {
    return -1;
  }
}
