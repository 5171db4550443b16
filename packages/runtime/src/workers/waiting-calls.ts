// A call may wait for something that libuv does not count, such as an unreferenced timer, and its node must go on for it.
// But it may also wait for a promise that nobody can settle. The garbage collector tells the two apart.
import { runningCalls } from '../calls/incoming.js';
import type { GreenThread } from '../core/green-thread.js';
import { inEmptyContext } from '../core/context.js';
import { clearTimeout, type RealTimer, setTimeout } from '../real-timers.js';
import { collectGarbage } from './inspector.js';
import { promisesOf } from './node-threads.js';

const FIRST_LOOK_MS = 250;
const RAREST_LOOK_MS = 16_000;

let period = FIRST_LOOK_MS;
let timer: RealTimer | null = null;

const watcher = {
  handlesFailure: false,
  threadEnded(): void {
    clearTimeout(timer);
    period = FIRST_LOOK_MS;
  },
};

const mayGoOn = (thread: GreenThread): boolean =>
  !thread.daemon && !thread.hasEnded && promisesOf(thread).filter(({ maySettle }) => maySettle).length > 0;

/** For a node whose event loop has run dry: keeps it going for a while, and says so, if a call needs that. */
export function holdForWaitingCalls(): boolean {
  const threads = runningCalls()
    .flatMap(({ thread }) => thread ?? [])
    .filter(mayGoOn);
  if (threads.length === 0) return false;
  for (const thread of threads) thread.watch(watcher);
  clearTimeout(timer);
  timer = inEmptyContext((ms) => setTimeout(() => void collectGarbage(), ms), period);
  period = Math.min(2 * period, RAREST_LOOK_MS);
  return true;
}
