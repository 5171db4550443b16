import { fstatSync } from 'node:fs';
import { outOfRange } from '#runtime:errors';
import { EXTERNAL, MAPPED, PRIVATE, READONLY, SHARED, Storage } from '../buffer/storage.js';
import type { Channel } from '../channel/channel.js';
import { closedStream, IOError } from '../errors.js';
import { checkMode } from '../operations/operation.js';
import { fileIdentity } from './open.js';

/** Never maps past the file's end, where a read would kill the process. */
export function mapFile(channel: Channel, offset: number, size: number | undefined, asked: number): Storage {
  channel.checkNotMoved();
  const storage = channel.isOpen && channel.descriptor.borrow((fd) => mapOpen(channel, fd, offset, size, asked));
  if (!storage) throw closedStream();
  return storage;
}

function mapOpen(channel: Channel, fd: number, offset: number, size: number | undefined, asked: number): Storage {
  checkMode(channel, 'readable');
  const stats = fstatSync(fd);
  if (!stats.isFile()) throw new IOError(`${channel} cannot be mapped, since it is no regular file: read it instead`);
  const length = size ?? stats.size - offset;
  if (length < 0 || offset + length > stats.size) {
    throw outOfRange(
      `cannot map ${size ?? 'the'} bytes at offset ${offset} of ${channel}, which has ${stats.size}: ` +
        'map less, or first extend the file and wait for that write',
    );
  }
  const sharing = asked & PRIVATE ? PRIVATE : SHARED | EXTERNAL | (channel.facts.mode.writable ? 0 : READONLY);
  const storage = new Storage();
  if (length > 0) storage.mapFile(fd, fileIdentity(stats), offset, length, MAPPED | sharing | (asked & READONLY));
  return storage;
}
