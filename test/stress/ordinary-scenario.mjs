// One process of the stress test of plain and async code. It ends with calls that never return, and must still exit.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { createInterface } from 'node:readline';
import { setTimeout as delay } from 'node:timers/promises';
import {
  ClosedError,
  config,
  configure,
  entry,
  KilledError,
  Pool,
  Ractor,
  Thread,
  timeout,
  TimeoutError,
  WorkerLostError,
} from 'manycore';
import { dump, stats } from 'manycore/inspect';
import { excuse } from './brief-work.mjs';
import { clock, ORDINARY_KINDS } from './ordinary-bodies.mjs';
import { randomBelow } from './random.mjs';

const plan = JSON.parse(process.argv[2]);
const random = randomBelow(plan.seed);
const STUCK_AFTER = 150;
const CONCURRENCY = 4;
const LIMIT_MS = Number(process.env.STRESS_ROUND_LIMIT ?? 120_000);
/** A timer may fire this much early. */
const EARLY_MS = 5;

configure({ stuckAfter: STUCK_AFTER });
const { mnThreads, maxCpu } = config();
/**
 * The N workers, as many set aside and as many for long calls, then the dedicated pool's and those being ended. With a
 * worker for each Ractor, each round starts five, which take a moment to end.
 */
const MOST_WORKERS = mnThreads < 0 ? 40 : 3 * maxCpu + 2 * CONCURRENCY;

const bodies = new URL('./ordinary-bodies.mjs', import.meta.url);
const totals = { rounds: 0, calls: 0, cancelled: 0, runaways: 0, lost: 0, workers: 0 };
const gate = new Int32Array(new SharedArrayBuffer(4));
const unsettled = new Set();

const server = createServer((socket) => {
  createInterface(socket.setNoDelay().unref())
    .on('line', (n) => socket.write(`${n} ${2 * n}\n`))
    .on('error', () => {});
});
await once(server.listen(0, '127.0.0.1').unref(), 'listening');

/** Inline, so that its loop is checked for cancellation without the loader. */
async function loopForEver({ times }) {
  times[0] = Number(process.hrtime.bigint()) / 1e6;
  try {
    for (;;) await new Promise((done) => setTimeout(done, 1));
  } finally {
    times[1] = Number(process.hrtime.bigint()) / 1e6;
  }
}

/** Each way to cancel gives what a call then fails with. */
const CANCELLERS = [
  { Failure: TimeoutError, run: (start, ms) => timeout(ms, start()) },
  { Failure: TimeoutError, run: (start, ms) => timeout(ms, async () => start()) },
  {
    Failure: KilledError,
    async run(start, ms) {
      const thread = Thread.spawn(async () => start());
      setTimeout(() => thread.kill(), ms);
      return thread.value();
    },
  },
  { Failure: DOMException, needsSignal: true, run: (start, ms) => start(AbortSignal.timeout(ms)) },
];

/** A pool or a served object, and the record of its calls. */
class Subject {
  calls = [];
  killedAt = Infinity;

  constructor(start, pool) {
    this.start = start;
    this.pool = pool;
  }

  static pool(options) {
    const pool = new Pool(entry(bodies, 'perform'), { concurrency: CONCURRENCY, ...options });
    const bodyOf = ({ kind }) => (kind === 'loop' ? { body: loopForEver } : {});
    return new Subject((task, signal) => pool.with({ signal, ...bodyOf(task) }).run(task), pool);
  }

  call(kind, ms, cancelAfter) {
    const times = new Float64Array(new SharedArrayBuffer(16));
    const task = { kind, ms, n: ++totals.calls, round: totals.rounds, port: server.address().port, gate, times };
    const call = { task, cancelledAt: clock() + cancelAfter };
    const cancellers = CANCELLERS.filter(({ needsSignal }) => this.pool || !needsSignal);
    const canceller = cancelAfter === Infinity ? null : cancellers[random(cancellers.length)];
    const start = (signal) => this.start(task, signal);
    this.calls.push(call);
    unsettled.add(call);
    return (canceller?.run(start, cancelAfter) ?? start())
      .then(
        (result) => assert.equal(result, 2 * task.n),
        (error) => {
          if (error instanceof WorkerLostError && totals.runaways > 0) return void totals.lost++;
          excuse(
            error,
            ...(canceller ? [canceller.Failure] : []),
            ...(this.killedAt < Infinity ? [KilledError, ClosedError] : []),
          );
          totals.cancelled++;
        },
      )
      .then(() => void unsettled.delete(call));
  }

  async callAtRandom(count) {
    const calls = [];
    for (let i = 0; i < count && this.killedAt === Infinity; i++) {
      if (this.pool && random(25) === 0) calls.push(this.call('loop', 0, 1 + random(30)));
      else
        calls.push(
          this.call(ORDINARY_KINDS[random(ORDINARY_KINDS.length)], random(5), random(3) ? Infinity : 1 + random(20)),
        );
      if (random(4) === 0) await delay(random(4));
    }
    await Promise.all(calls);
  }

  runAway(ms) {
    totals.runaways++;
    return this.call('runaway', ms, 20 + random(40));
  }

  /** A call counts until it has ended, or for `stuckAfter` from its cancellation. When a lost one ended is not known. */
  checkConcurrency() {
    const changes = this.calls.flatMap(({ task: { times }, cancelledAt }) => {
      const end = Math.min(times[1], Math.min(cancelledAt, this.killedAt) + STUCK_AFTER - EARLY_MS);
      return end > times[0]
        ? [
            [times[0], 1],
            [end, -1],
          ]
        : [];
    });
    let running = 0;
    for (const [, change] of changes.sort(([a], [b]) => a - b)) {
      assert((running += change) <= CONCURRENCY, `more than ${CONCURRENCY} calls of a pool ran at once`);
    }
  }
}

async function killedPool() {
  const subject = Subject.pool();
  const calls = subject.callAtRandom(20);
  await delay(random(20));
  subject.killedAt = clock();
  await Promise.all([subject.pool.kill(), calls]);
  subject.checkConcurrency();
}

async function servedObject() {
  let served;
  try {
    served = await Ractor.serve(entry(bodies, 'Performer'));
  } catch (error) {
    return excuse(error, WorkerLostError);
  }
  await new Subject((task) => served.perform(task)).callAtRandom(30);
  served[Symbol.dispose]();
}

async function inTime(what, work) {
  const limit = setTimeout(async () => {
    const kinds = [...unsettled].map(({ task }) => `${task.kind} ${task.times[0] ? 'begun' : 'not begun'}`);
    console.error(`${what} hangs, with ${kinds.join(', ')}:\n${await dump()}`);
    process.exit(1);
  }, LIMIT_MS);
  await work;
  clearTimeout(limit);
}

const [shared, dedicated] = [Subject.pool(), Subject.pool({ concurrency: CONCURRENCY, workers: 2 })];
const bystander = new Pool((n) => n + 1, { concurrency: 2 });
const census = setInterval(() => {
  totals.workers = Math.max(totals.workers, stats().workers.length - 1);
  assert(totals.workers <= MOST_WORKERS, `${totals.workers} workers were alive at once`);
}, 10);

const start = clock();
const rounds = [];
while (totals.rounds < 4 || clock() - start < plan.seconds * 1000) {
  // The first rounds have no runaway, so no call of theirs may be lost.
  const runaways = Array.from({ length: totals.rounds < 2 ? 0 : random(4) }, () =>
    (random(4) ? shared : dedicated).runAway(random(2) ? Infinity : random(3 * STUCK_AFTER)),
  );
  const round = Promise.all([
    ...runaways,
    shared.callAtRandom(60),
    dedicated.callAtRandom(20),
    killedPool(),
    servedObject(),
  ]);
  rounds.push(round);
  // A call that had begun on a worker that is now held may wait long for its end. The next round goes ahead meanwhile.
  await inTime(`round ${totals.rounds + 1}`, totals.runaways === 0 ? round : Promise.race([round, delay(1000)]));
  await inTime(
    'a pool without runaways',
    bystander.run(1).then((result) => assert.equal(result, 2)),
  );
  totals.rounds++;
}
Atomics.store(gate, 0, 1);
Atomics.notify(gate, 0);
await inTime('the last of the calls', Promise.all(rounds));
for (const subject of [shared, dedicated]) subject.checkConcurrency();

// These are never released.
const endless = new Pool(entry(bodies, 'perform'), { concurrency: 2 });
const last = new Subject(
  (task, signal) => endless.with({ signal }).run({ ...task, gate: new Int32Array(new SharedArrayBuffer(4)) }),
  endless,
);
await inTime('the endless calls', Promise.all([last.runAway(Infinity), last.runAway(Infinity)]));
await inTime('close()', Promise.all([endless.close(), shared.pool.close()]));
clearInterval(census);

const counts = Object.entries(totals).map(([name, count]) => `${count} ${name}`);
console.log(`mode ${mnThreads}, ordinary code: ${counts.join(', ')} in ${Math.round((clock() - start) / 1000)} s`);
setTimeout(() => {
  console.error('the process does not exit');
  process.exit(1);
}, LIMIT_MS).unref();
