import { spawnSync } from 'node:child_process';
import { Runner } from './runner.mjs';
import { median, spread } from './statistics.mjs';

/** With both of two cores busy, V8 takes this long to compile a path through two threads. */
const WARM_UP_MS = 3000;

/** A virtual machine's speed can change within a second. Many short rounds bring that to both sides alike. */
const TIMED_ROUNDS = 15;
const MEASURED_ROUNDS = 5;
const ROUNDS_TO_CHOOSE = 5;

const canPin = !spawnSync('taskset', ['--version']).error;

function planFor(row, quick) {
  const time = row.time ?? 100;
  const timeLimit = row.timeLimit ?? 60_000;
  if (quick) return { quick, timeLimit, time: time / 5, warmUp: 60 };
  return { quick, timeLimit, time, warmUp: WARM_UP_MS };
}

function roundsFor(row, plan, entrants) {
  const withPeers = entrants.every(({ isTimed }) => isTimed) ? TIMED_ROUNDS : MEASURED_ROUNDS;
  return Math.min(row.rounds ?? (row.contenders.length > 1 ? withPeers : 1), plan.quick ? 2 : Infinity);
}

/** One contender's process, and the rounds that it has run. */
class Entrant {
  rounds = [];
  tail;
  isTimed = false;
  #row;
  #plan;
  #runner;

  constructor(row, plan, contender, setting) {
    this.#row = row;
    this.#plan = plan;
    this.contender = contender;
    this.setting = setting;
    this.#runner = new Runner({
      flags: [...(row.flags ?? []), ...(contender.flags ?? [])],
      env: { ...row.env, ...contender.env },
      oneCpu: row.oneCpu || (row.sameCpu && canPin),
      freeze: contender.freeze,
    });
  }

  #ask(request, argument) {
    return this.#runner.ask(request, argument, this.#plan.timeLimit).catch((error) => {
      throw new Error(`${this.contender.name}: ${error.message}`);
    });
  }

  async prepare() {
    const { file, id } = this.#row;
    this.isTimed = await this.#ask('setUp', {
      file,
      id,
      name: this.contender.name,
      setting: this.setting,
      quick: this.#plan.quick,
    });
    await this.#ask('warmUp', this.#plan.warmUp);
  }

  async runRound() {
    this.rounds.push(await this.#ask('round', this.#plan.time));
  }

  async runTail() {
    this.tail = await this.#ask('tail', this.#plan.time);
  }

  end() {
    return this.#runner.end();
  }

  medianOf(field) {
    const values = this.rounds.map((round) => round[field]).filter(Number.isFinite);
    return values.length > 0 ? median(values) : undefined;
  }

  figures() {
    return {
      name: this.contender.name,
      setting: this.setting,
      median: this.medianOf('value'),
      p99: this.medianOf('p99'),
      cpu: this.medianOf('cpu'),
      ...this.tail,
      rounds: this.rounds.map((round) => round.value),
      note: this.rounds.at(-1).note,
      details: this.rounds[0].details?.map((detail, index) => ({
        ...detail,
        value: median(this.rounds.map((round) => round.details[index].value)),
      })),
    };
  }
}

/** How many times better `ours` is than `theirs`. */
const advantage = (row, ours, theirs) => (row.better === 'higher' ? ours / theirs : theirs / ours);

/** Tries each of a contender's settings alone, and names the best. */
async function bestSetting(row, plan, contender) {
  let best;
  for (const setting of contender.bestOf) {
    const entrant = new Entrant(row, plan, contender, setting);
    try {
      await entrant.prepare();
      const rounds = Math.min(roundsFor(row, plan, [entrant]), ROUNDS_TO_CHOOSE);
      for (let round = 0; round < rounds; round++) await entrant.runRound();
    } finally {
      await entrant.end();
    }
    const value = entrant.medianOf('value');
    if (!best || advantage(row, value, best.value) > 1) best = { setting, value };
  }
  return best.setting;
}

/** Ratios are taken round by round, so that a change in the machine's speed reaches both sides. */
function compare(row, ours, peer) {
  const { faster, within, goal } = peer.contender;
  const kind = within === undefined ? 'faster' : 'within';
  const advantages = ours.rounds.map(({ value }, round) => advantage(row, value, peer.rounds[round].value));
  const ratio = spread(kind === 'faster' ? advantages : advantages.map((each) => 1 / each));
  const target = within ?? faster;
  const met = target === undefined ? undefined : kind === 'faster' ? ratio.median >= target : ratio.median <= target;
  return { ...peer.figures(), kind, ratio, target, goal, met };
}

async function race(row, plan, entrants) {
  for (const contender of row.contenders.filter((each) => !each.skip)) {
    const setting = contender.bestOf && (await bestSetting(row, plan, contender));
    entrants.push(new Entrant(row, plan, contender, setting));
    await entrants.at(-1).prepare();
  }
  const rounds = roundsFor(row, plan, entrants);
  for (let round = 0; round < rounds; round++) {
    for (const entrant of round % 2 === 0 ? entrants : entrants.toReversed()) await entrant.runRound();
  }
  for (const entrant of entrants) await entrant.runTail();

  const [ours, ...peers] = entrants;
  const { limit, goal } = row;
  const value = ours.medianOf('value');
  const met = limit === undefined ? undefined : row.better === 'higher' ? value >= limit : value <= limit;
  return {
    ours: { ...ours.figures(), limit, goal, met },
    peers: peers.map((peer) => compare(row, ours, peer)),
    skippedPeers: row.contenders.filter((each) => each.skip).map(({ name, skip }) => ({ name, reason: skip })),
  };
}

/** Runs a row and gives its entry in the results. A failure is part of that entry; it is not thrown. */
export async function runRow(row, quick) {
  const { suite, id, title, unit, better } = row;
  const heading = { suite, id, title, unit, better };
  if (row.error) return { ...heading, error: row.error };
  if (row.skip) return { ...heading, skipped: row.skip };
  if (row.oneCpu && !canPin) return { ...heading, skipped: 'needs taskset' };

  const entrants = [];
  try {
    return { ...heading, ...(await race(row, planFor(row, quick), entrants)) };
  } catch (error) {
    return { ...heading, error: error.message };
  } finally {
    await Promise.all(entrants.map((entrant) => entrant.end()));
  }
}
