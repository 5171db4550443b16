// Streams that send nothing. Each holds its actor, so `close()` would wait for it for ever.
import { clearTimeout, now, type RealTimer, setTimeout } from '#runtime:basics';
import { type Producer, runningCalls } from '#runtime:calls';
import { ClosedError } from '#runtime:errors';
import { askAll, families, type Family } from './family.js';
import { ArrivedCall } from './route-end.js';

const IDLE_STREAM_MS = 1000;

const streamProgress = new WeakMap<Producer, { sent: number; since: number }>();

/** How long a stream has been seen to send nothing. */
export function idleTimeOf(producer: Producer): number {
  let seen = streamProgress.get(producer);
  if (seen?.sent !== producer.sent) streamProgress.set(producer, (seen = { sent: producer.sent, since: now() }));
  return now() - seen.since;
}

/** `close()` waits for a stream only while it moves. The watch keeps the process alive only while there is one. */
export class StreamWatch {
  private timer: RealTimer | null;

  constructor(private readonly family: Family) {
    this.timer = this.next();
  }

  private next(): RealTimer {
    return setTimeout(() => void this.look().catch(() => {}), IDLE_STREAM_MS / 4);
  }

  private async look(): Promise<void> {
    const found = await askAll(this.family.involvedNodes(), endIdleStreams, this.family.id, false);
    if (this.timer !== null) this.timer = found.includes(true) ? this.next() : this.next().unref();
  }

  stop(): void {
    clearTimeout(this.timer);
    this.timer = null;
  }
}

/** Says whether this node has any stream of the family. */
export function endIdleStreams(id: number): boolean {
  const family = families.get(id);
  const streams = runningCalls().filter(
    (call) => call instanceof ArrivedCall && call.end.destination.family === family && call.producer !== null,
  );
  for (const { producer, thread, name } of streams) {
    if (idleTimeOf(producer as Producer) < IDLE_STREAM_MS) continue;
    thread?.failWith(new ClosedError(`${family} were closed while the stream of ${name}() stood still`));
  }
  return streams.length > 0;
}
