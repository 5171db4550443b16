// Node says by 'beforeExit' that the main thread has nothing left to do. The program's listeners hear it first, and may go
// on using the library. Only if they leave nothing to do does the library take its last steps. Each of those needs the
// event loop to run dry once more, and the program is not told of that, since it has done nothing in between.
import { nextTick, type RealTimer, setImmediate } from '../real-timers.js';

export interface LastSteps {
  /** Whether there is any step to take. */
  isDue(): boolean;
  /** The program has had its turn, so the steps start from the first again. */
  restart(): void;
  /** Takes the next one, if there is any. It calls `resumeProgram` if the program may run because of it. */
  takeNext(resumeProgram: () => void): void;
  /** Whether a step must come even before the program's listeners. */
  isUrgent(): boolean;
}

/** Two copies of the library would each take the other's steps for the program's work, so they share one list. */
const SHARED = Symbol.for('manycore.lastSteps');

export function addLastSteps(steps: LastSteps, mayBeUrgent: boolean): void {
  const known = Reflect.get(process, SHARED) as LastSteps[] | undefined;
  if (known !== undefined) return void known.push(steps);
  const list = [steps];
  Object.defineProperty(process, SHARED, { value: list, configurable: true });
  coordinate(list, mayBeUrgent);
}

const REQUEST = /Req/;
const countActive = (kinds: RegExp): number =>
  process.getActiveResourcesInfo().filter((kind) => kinds.test(kind)).length;

function coordinate(list: LastSteps[], mayBeUrgent: boolean): void {
  let isProgramsTurn = true;
  let probe: RealTimer | null = null;
  let isIntercepting = false;
  let requestsBefore = 0;
  const resumeProgram = (): void => void (isProgramsTurn = true);

  function takeSteps(): void {
    probe = null;
    for (const steps of list) steps.takeNext(resumeProgram);
  }

  function intercept(): void {
    if (isIntercepting) return;
    isIntercepting = true;
    const emit = process.emit as (event: string, ...args: unknown[]) => boolean;
    process.emit = function (this: NodeJS.Process, event: string, ...args: unknown[]): boolean {
      if (event !== 'beforeExit' || (isProgramsTurn && !list.some((steps) => steps.isUrgent())))
        return emit.call(this, event, ...args);
      takeSteps();
      return true;
    } as typeof process.emit;
  }

  function afterListeners(): void {
    probe = null;
    if (!list.some((steps) => steps.isDue())) return;
    intercept();
    for (const steps of list) steps.restart();
    // Such work may be over in one turn of the loop, which the probe cannot tell from the library's own.
    isProgramsTurn = countActive(/^(Immediate|Timeout)$/) > 0 || countActive(REQUEST) > requestsBefore;
    // An unreferenced immediate runs only if something else keeps the loop going.
    setImmediate(() => {
      const own: RealTimer = (probe = setImmediate(() => probe === own && resumeProgram()).unref());
    });
  }

  if (mayBeUrgent) intercept();
  process.prependListener('beforeExit', () => {
    // The event has got past `process.emit`: someone has put the original back, or this is Bun.
    if (!isProgramsTurn) return takeSteps();
    requestsBefore = countActive(REQUEST);
    nextTick(afterListeners);
  });
}
