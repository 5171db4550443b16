// Random programs of threads, locks, queues and interrupts. Each effect is replayed on a plain model as it happens.
import fc from 'fast-check';
import {
  all,
  Cancelled,
  ConditionVariable,
  Monitor,
  Mutex,
  type Op,
  Queue,
  race,
  scope,
  select,
  shield,
  SizedQueue,
  sleep,
  Thread,
  timeout,
  TimeoutError,
  type Waitable,
} from 'manycore';
import { simulate } from 'manycore/testing';
import { expect, test } from 'vitest';

type Step =
  | { op: 'sleep' | 'push' | 'pop' | 'kill' | 'raise'; n: number }
  | { op: 'select' | 'race' | 'give' | 'take'; n: number }
  | { op: 'lock' | 'synchronize' | 'timeout' | 'shield' | 'mask' | 'all' | 'scope'; n: number; steps: Step[] };

const MAX = 2;
const RAISED = new Error('raised');
const n = fc.nat(3);
const { steps } = fc.letrec<{ step: Step; steps: Step[] }>((tie) => ({
  step: fc.oneof(
    { maxDepth: 3 },
    fc.record({ op: fc.constantFrom('sleep', 'push', 'pop', 'kill', 'raise', 'select', 'race', 'give', 'take'), n }),
    fc.record({ op: fc.constantFrom('push', 'pop', 'give', 'take'), n }),
    fc.record({
      op: fc.constantFrom('lock', 'synchronize', 'timeout', 'shield', 'mask', 'all', 'scope'),
      n,
      steps: tie('steps'),
    }),
  ),
  steps: fc.array(tie('step'), { maxLength: 5 }),
}));
const programs = fc.array(fc.record({ isAsync: fc.boolean(), steps }), { minLength: 2, maxLength: 4 });

/** A program is a generator of calls, so that one text can be run by `yield*` and by `await`. */
type Script = Generator<Waitable<unknown>, void, unknown>;

function* inGenerator(script: Script): Op {
  for (let call = script.next(); !call.done;) {
    let value: unknown;
    try {
      value = yield* call.value;
    } catch (error) {
      call = script.throw(error);
      continue;
    }
    call = script.next(value);
  }
}

async function inAsyncCode(script: Script): Promise<void> {
  for (let call = script.next(); !call.done;) {
    call = await call.value.then(
      (value) => script.next(value),
      (error) => script.throw(error),
    );
  }
}

class World {
  readonly queues = [new Queue<number>(), new SizedQueue<number>(MAX)];
  readonly locks = [new Mutex(), new Monitor()];
  readonly guard = new Mutex();
  readonly condition = new ConditionVariable();
  readonly threads: Thread[] = [];
  readonly log: string[] = [];
  readonly faults: string[] = [];

  // The model.
  readonly pushed = new Set<number>();
  readonly popped: number[] = [];
  readonly isHeld = [false, false];
  /** For each call that is waiting: whether the model says that it has to. */
  readonly waiting = new Set<() => boolean>();
  tokens = 0;
  items = 0;
  unfinished = 0;

  check(holds: boolean, fault: string): void {
    if (!holds) this.faults.push(fault);
  }

  *blocked(call: Waitable<unknown>, hasTo: () => boolean): Generator<Waitable<unknown>, unknown, unknown> {
    this.waiting.add(hasTo);
    try {
      return yield call;
    } finally {
      this.waiting.delete(hasTo);
    }
  }

  work(isAsync: boolean, script: Script) {
    return () => (isAsync ? inAsyncCode(script) : inGenerator(script));
  }

  *script(steps: Step[], isAsync: boolean, held: number[]): Script {
    this.unfinished++;
    try {
      for (const step of steps) {
        try {
          yield* this.perform(step, isAsync, held);
          this.log.push(step.op);
        } catch (error) {
          if (error !== RAISED && !(error instanceof TimeoutError)) throw error;
        }
      }
    } catch (error) {
      this.check(error instanceof Cancelled, `unexpected ${error}`);
      throw error;
    } finally {
      this.unfinished--;
    }
  }

  *critical(k: number, inside: Script): Script {
    this.check(!this.isHeld[k], 'two holders of one lock');
    this.isHeld[k] = true;
    try {
      yield* inside;
    } finally {
      this.isHeld[k] = false;
    }
  }

  *takeToken(): Script {
    while (this.tokens === 0) {
      try {
        yield* this.blocked(this.condition.wait(this.guard), () => this.tokens === 0);
      } finally {
        this.check(this.guard.owned, 'a condition returned without its lock');
      }
    }
    this.tokens--;
  }

  *perform(step: Step, isAsync: boolean, held: number[]): Script {
    const { queues, threads } = this;
    const k = step.n % 2;
    const [queue, lock] = [queues[k], this.locks[k]];
    const inner = (locks = held) => this.script('steps' in step ? step.steps : [], isAsync, locks);
    const bothEmpty = () => queues.every(({ size }) => size === 0);
    switch (step.op) {
      case 'sleep':
        return void (yield sleep(step.n));
      case 'push': {
        const item = this.items++;
        const call = queue.push(item);
        if (k === 1) yield* this.blocked(call as Waitable, () => queue.size === MAX);
        this.check(queues[1].size <= MAX, 'a SizedQueue is too full');
        return void this.pushed.add(item);
      }
      case 'pop':
        return void this.popped.push((yield* this.blocked(queue.pop(), () => queue.size === 0)) as number);
      case 'select':
        return void this.popped.push(((yield* this.blocked(select(queues), bothEmpty)) as number[])[1]);
      case 'race':
        return void this.popped.push((yield* this.blocked(race(queues.map((q) => q.pop())), bothEmpty)) as number);
      case 'kill':
        return threads[step.n % threads.length].kill();
      case 'raise':
        return threads[step.n % threads.length].raise(RAISED);
      case 'give':
        return void (yield this.guard.synchronize(() => (this.tokens++, this.condition.signal())));
      case 'take':
        return void (yield this.guard.synchronize(this.work(isAsync, this.takeToken())));
      case 'synchronize':
        if (held.includes(k)) return yield* inner();
        return void (yield lock.synchronize(this.work(isAsync, this.critical(k, inner([...held, k])))));
      case 'lock':
        if (held.includes(k)) return yield* inner();
        yield* this.blocked(lock.lock(), () => this.isHeld[k]);
        try {
          return yield* this.critical(k, inner([...held, k]));
        } finally {
          lock.unlock();
        }
      case 'timeout':
        return void (yield timeout(step.n + 1, this.work(isAsync, inner())));
      case 'shield':
        return void (yield shield(timeout(5, this.work(isAsync, inner()))));
      case 'mask':
        return void (yield Thread.handleInterrupt(Error, 'never', this.work(isAsync, inner())));
      case 'all':
        return void (yield all([this.work(true, inner([])), this.work(false, inner([]))]));
      case 'scope':
        return void (yield scope((s) => (s.spawn(this.work(!isAsync, inner([]))), this.work(isAsync, inner())())));
    }
  }

  *main(program: { isAsync: boolean; steps: Step[] }[]): Op {
    for (const { isAsync, steps } of program) {
      this.threads.push(Thread.spawn(this.work(isAsync, this.script(steps, isAsync, []))));
    }
    // Long after everything that can happen has: whoever still waits must have a reason, or a wake-up was lost.
    yield* sleep(1e6);
    for (const hasTo of this.waiting) this.check(hasTo(), `a lost wake-up: ${hasTo}`);
    for (const thread of this.threads) thread.kill();
    for (const thread of this.threads) yield* thread.join();
  }
}

const ascending = (items: Iterable<number>) => [...items].sort((a, b) => a - b);

test('no item, lock, wake-up or cleanup is lost, and a seed repeats its run', async () => {
  const property = fc.asyncProperty(programs, fc.nat(), async (program, seed) => {
    const [world, replay] = [new World(), new World()];
    await simulate(world.main(program), { seed });
    await simulate(replay.main(program), { seed });
    expect(world.faults).toEqual([]);
    expect([replay.log, replay.popped]).toEqual([world.log, world.popped]);

    const left = world.queues.flatMap((queue) => Array.from({ length: queue.size }, () => queue.tryPop()!));
    expect(ascending([...world.popped, ...left])).toEqual(ascending(world.pushed));
    expect([...world.locks, world.guard].map(({ locked }) => locked)).toEqual([false, false, false]);
    expect([world.unfinished, ...world.queues.map(({ numWaiting }) => numWaiting)]).toEqual([0, 0, 0]);
  });
  await fc.assert(property, { seed: 20_240_229, numRuns: Number(process.env.MODEL_RUNS ?? 500) });
}, 600_000);
