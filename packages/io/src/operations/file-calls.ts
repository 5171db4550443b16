// Calls on files, which run on libuv's thread pool. One cannot be taken back, so it is a user of the descriptor in its
// own right: its waiter may leave at once, and a close waits for the call alone.
import { read, write } from 'node:fs';
import type { Channel } from '../channel/channel.js';
import { libc } from '../system/libc.js';
import { SEEK_CUR } from '../system/platforms.js';

const LARGEST_CALL = 64 * 1024 * 1024;
/** Left before what is read, for the unfinished line that it will follow. */
const HEADROOM = 1024;

type Done = (error: Error | null, count: number) => void;

/** Reads at the file's position into the channel's stage, where the bytes stay if their reader is cancelled. */
export function readFile(
  channel: Channel,
  wanted: number,
  metInstead: (obstacle: 'end' | Error) => void,
  spare: Buffer | null = null,
): void {
  const { descriptor, rewinds } = channel;
  const size = HEADROOM + Math.min(wanted, LARGEST_CALL);
  const bytes = spare?.length === size ? spare : Buffer.allocUnsafe(size);
  const done = holdPosition(channel, (error, count) => {
    if (channel.state !== 'attached' || channel.rewinds !== rewinds) {
      // The position has been given back meanwhile, or the handle moved: whoever reads next must read these again.
      if (error === null) libc.lseek(descriptor.fd, -count, SEEK_CUR);
    } else if (error !== null || count === 0) {
      metInstead(error ?? 'end');
    } else {
      channel.stage.adopt(bytes, HEADROOM, HEADROOM + count);
    }
  });
  read(descriptor.fd, bytes, HEADROOM, bytes.length - HEADROOM, null, done);
}

/** Writes at `position`, or with null at the file's own. */
export function writeFile(channel: Channel, bytes: Uint8Array, position: number | null, done: Done): void {
  write(channel.descriptor.fd, bytes, 0, Math.min(bytes.length, LARGEST_CALL), position, holdPosition(channel, done));
}

/** Reads without the file's position, so other calls need not wait for it. */
export function readFileAt({ descriptor }: Channel, bytes: Buffer, position: number, done: Done): void {
  read(descriptor.fd, bytes, 0, Math.min(bytes.length, LARGEST_CALL), position, (error, count) => {
    done(error, count);
    descriptor.leave();
  });
  descriptor.enterAgain();
}

function holdPosition(channel: Channel, done: Done): Done {
  channel.descriptor.enterAgain();
  channel.isCalling = true;
  return (error, count) => {
    channel.isCalling = false;
    done(error, count);
    channel.advance();
    channel.descriptor.leave();
  };
}
