// One process of the stress test of actors. Calm rounds only move and stop them; the others crash them too.
import assert from 'node:assert/strict';
import { setTimeout as delay } from 'node:timers/promises';
import { Actors, config, configure, entry, Ractor, WorkerLostError } from 'manycore';
import { dump } from 'manycore/inspect';
import { controlOf } from '#ractor';
import { FAULTS, IS_SAVED, KEYS, makeRecord, RESTARTS, RESTORES } from './actor-bodies.mjs';
import { RUNS, SAVED, SENDERS, STOPS, wordsOf } from './actor-bodies.mjs';
import { isLoss, send } from './actor-senders.mjs';
import { excuse } from './brief-work.mjs';
import { killWorker } from './deaths.mjs';
import { randomBelow } from './random.mjs';
import { measureResources } from './resources.mjs';

const plan = JSON.parse(process.argv[2]);
const random = randomBelow(plan.seed);
const ROUND_LIMIT_MS = Number(process.env.STRESS_ROUND_LIMIT ?? 120_000);
const SLACK = { heap: 24e6, cells: 12, textBytes: 8192 };

configure({ stuckAfter: Infinity });
const { mnThreads, maxCpu } = config();
const bodies = new URL('./actor-bodies.mjs', import.meta.url);
const totals = { rounds: 0, calls: 0, stops: 0, moves: 0, kills: 0, deaths: 0, restarts: 0, lost: 0 };

/** Gives how many activations it may have crashed. */
async function disturb(actors, isCalm, isOver) {
  let [crashes, mayDie] = [0, !isCalm && random(4) > 0];
  while (!isOver()) {
    const key = String(random(KEYS));
    const actor = actors.get(key);
    const choice = random(isCalm ? 12 : 15);
    try {
      if (choice < 9) {
        await controlOf(actors).move(key, random(maxCpu));
      } else if (choice < 12) {
        await actors.stop(key);
      } else if (choice < 14) {
        crashes++;
        totals.kills++;
        if (choice === 12) (await actor.ractor()).kill();
        else await actor.crashSoon();
      } else if (mayDie) {
        mayDie = false;
        crashes += KEYS;
        totals.deaths += await killWorker(random);
      }
    } catch (error) {
      if (isCalm || !isLoss(error)) throw error;
    }
    await delay(random(3));
  }
  return crashes;
}

async function round(isCalm) {
  const record = makeRecord();
  const actors = new Actors(entry(bodies, 'Numbered'), { args: [record], idleAfter: 1 + random(4) });
  const sendings = Array.from({ length: SENDERS }, (_, sender) => {
    const order = { actors, ran: record.ran, sender, seed: random(2 ** 30) };
    if (sender === 0) return send(order);
    const sending = Ractor.spawn(entry(new URL('./actor-senders.mjs', import.meta.url), 'send'), order).value();
    return isCalm ? sending : sending.catch((error) => void excuse(error, WorkerLostError));
  });
  let isOver = false;
  const [counts, crashes] = await Promise.all([
    Promise.all(sendings).finally(() => (isOver = true)),
    disturb(actors, isCalm, () => isOver),
  ]);
  await actors.close().catch((error) => assert(!isCalm && (error.errors ?? [error]).every(isLoss), error));
  assert.equal(actors.size, 0);

  const keys = Array.from({ length: KEYS }, (_, key) => wordsOf(record.words, key));
  const sumOf = (list, field) => list.reduce((sum, each) => sum + (each?.[field] ?? 0), 0);
  assert.equal(sumOf(keys, FAULTS), 0, 'an actor has seen a promise broken');
  // A crash can catch one call between its start and its method's first line.
  assert(sumOf(counts, 'unrun') <= crashes, 'calls that were only queued have failed');
  assert(sumOf(keys, RESTARTS) <= crashes, 'an actor has lost its state without a crash');
  if (isCalm) {
    assert.equal(sumOf(counts, 'lost'), 0);
    for (const words of keys) assert.deepEqual([words[IS_SAVED], words[SAVED]], [1, words[RUNS]]);
  }
  totals.rounds++;
  totals.calls += sumOf(counts, 'calls');
  totals.lost += sumOf(counts, 'lost');
  totals.stops += sumOf(keys, STOPS);
  totals.moves += sumOf(keys, RESTORES);
  totals.restarts += sumOf(keys, RESTARTS);
}

async function reportHang() {
  console.error(`round ${totals.rounds + 1} hangs:\n${await dump()}`);
  process.exit(1);
}

const start = performance.now();
let first;
while (totals.rounds < 2 || performance.now() - start < plan.seconds * 1000) {
  const limit = setTimeout(reportHang, ROUND_LIMIT_MS).unref();
  await round(totals.rounds % 2 === 0);
  clearTimeout(limit);
  first ??= await measureResources(true);
}
const last = await measureResources(true);

const growth = Object.keys(SLACK).map((name) => `${name} ${first[name]} -> ${last[name]}`);
const counts = Object.entries(totals).map(([name, count]) => `${count} ${name}`);
console.log(`mode ${mnThreads}, actors: ${counts.join(', ')}; ${growth.join(', ')}`);
for (const [name, slack] of Object.entries(SLACK))
  assert(last[name] - first[name] <= slack, `${name} did not level off`);
