import { currentTask } from '#runtime:scheduler';
import type { Wait } from '#runtime:waits';
import { scratch, writeSome } from '../descriptors/transfer.js';
import { Done } from './done.js';
import type { Face } from './operation.js';
import { Write } from './write.js';

/** A string of this many code units fits in the scratch buffer as UTF-8. */
const SHORT_TEXT = Math.floor(scratch.length / 3);

/** Starts a write. Most go out in one system call with nothing ahead of them, and so need no `Write` and no Buffer. */
export function startWrite(face: Face, data: string | Uint8Array): Wait<number> {
  const { channel } = face;
  const { descriptor } = channel;
  const task = currentTask();
  const isText = typeof data === 'string';
  const isSimple = data.length > 0 && (!isText || (data.length <= SHORT_TEXT && channel.isUtf8));
  let written = 0;
  let error: Error | null = null;
  if (isSimple && !task.alerted && task.inherited.ioScheduler === null && channel.canWriteNow && descriptor.enter()) {
    const length = isText ? scratch.write(data) : data.length;
    try {
      written = writeSome(descriptor, isText ? scratch : data, length);
    } catch (failure) {
      error = failure as Error;
    }
    descriptor.leave();
    if (written === length) {
      const done = new Done(length);
      done.succeed(length);
      return done;
    }
  }
  const write = new Write(face, data, null, Infinity);
  write.written = Math.max(written, 0);
  write.error = error;
  return write.start();
}
