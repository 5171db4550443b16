// One process of the stress test: rounds of everything at once, until the time and the counts are used up.
import assert from 'node:assert/strict';
import {
  config,
  configure,
  entry,
  KilledError,
  Pool,
  Port,
  Ractor,
  run,
  select,
  SharedMutex,
  sleep,
  WorkerLostError,
} from 'manycore';
import { dump } from 'manycore/inspect';
import { callPool, excuse, spawnBriefly } from './brief-work.mjs';
import { raceCloses } from './close-races.mjs';
import { killWorker } from './deaths.mjs';
import { randomBelow } from './random.mjs';
import { measureResources } from './resources.mjs';
import { takeTurns } from './turn-taking.mjs';
import { startNearWrapAround, unwrapped } from './wrap-around.mjs';

const plan = JSON.parse(process.argv[2]);
const random = randomBelow(plan.seed);
const { mnThreads } = config();
const isOneToOne = mnThreads < 0;
const TALKERS = 5;
const ROUND_LIMIT_MS = Number(process.env.STRESS_ROUND_LIMIT ?? 120_000);
/**
 * How much each may grow from the first measurement to the last. Meanwhile code is compiled, and threads come and go
 * with their links and their event loops' descriptors.
 */
const SLACK = { heap: 24e6, cells: 12, ringBytes: 16e6, textBytes: 8192, descriptors: 32, sockets: 0 };

const totals = { rounds: 0, messages: 0, closes: 0, kills: 0, deaths: 0 };
const mutex = new SharedMutex();
const inside = new Int32Array(new SharedArrayBuffer(4));

async function talk(count, isDeadly) {
  const roster = new Port();
  const talkers = Array.from({ length: TALKERS }, (_, me) =>
    Ractor.spawn(entry(new URL('./talker.mjs', import.meta.url)), {
      me,
      seed: random(2 ** 30),
      count,
      roster,
      mutex,
      inside,
    }),
  );
  const joined = [];
  while (joined.length < TALKERS) joined.push((await select([roster, ...talkers]))[1]);
  const peers = joined.sort((a, b) => a.me - b.me).map(({ me, bounded }) => ({ ractor: talkers[me], bounded }));
  for (const { introduction } of joined) introduction.send(peers);

  const results = talkers.map((ractor) =>
    ractor.value().then(
      (received) => (totals.messages += received),
      (error) => excuse(error, KilledError, WorkerLostError),
    ),
  );
  const harm = async () => {
    await sleep(random(1 + count / 200));
    if (random(2)) {
      talkers[random(TALKERS)].kill();
      totals.kills++;
    }
    if (isDeadly) totals.deaths += await killWorker(random);
  };
  await Promise.all([harm(), ...results]);
}

async function round(pool) {
  const isDeadly = random(4) === 0;
  const isLong = totals.messages < plan.messages;
  const closes = totals.closes < plan.closes ? 5000 : 100;
  const [races] = await Promise.all([
    run(raceCloses(closes, random)),
    talk(isLong ? 100_000 : 3000, isDeadly),
    spawnBriefly(isOneToOne ? 2 : 300, random),
    callPool(pool, 500, random),
    run(takeTurns(totals.rounds, random)),
  ]);
  totals.closes += races;
  totals.rounds++;
}

async function reportHang() {
  console.error(`round ${totals.rounds + 1} hangs:\n${await dump()}`);
  process.exit(1);
}

startNearWrapAround();
configure({ stuckAfter: Infinity });
const pool = new Pool(entry(new URL('./brief-work.mjs', import.meta.url), 'double'));
const start = performance.now();
let first;
while (
  totals.rounds < 2 ||
  performance.now() - start < plan.seconds * 1000 ||
  totals.messages < Math.max(1, plan.messages) ||
  totals.closes < plan.closes
) {
  const limit = setTimeout(reportHang, ROUND_LIMIT_MS).unref();
  await round(pool);
  clearTimeout(limit);
  first ??= await measureResources();
}
const last = await measureResources();
await pool.close();

const growth = Object.keys(SLACK).map((name) => `${name} ${first[name]} -> ${last[name]}`);
const counts = Object.entries(totals).map(([name, count]) => `${count} ${name}`);
console.log(
  `mode ${mnThreads}: ${counts.join(', ')} in ${Math.round((performance.now() - start) / 1000)} s; ${growth.join(', ')}`,
);
if (unwrapped().length > 0) console.log(`  too short to wrap ${unwrapped().join(', ')}`);
for (const [name, slack] of Object.entries(SLACK))
  assert(last[name] - first[name] <= slack, `${name} did not level off`);
