import { entry, Ractor } from 'manycore';
import { erlang, go } from '../support/languages/peers.mjs';
import { CORES, startWorkers } from '../support/workers.mjs';

const PROGRAMS = new URL('../support/languages/ractors.mjs', import.meta.url);

async function openRactors() {
  await startWorkers(CORES);
  return { time: (program, count) => Ractor.spawn(entry(PROGRAMS, program), count).value() };
}

/** Every contender times itself, leaving out what it sets up. The harness cannot see a peer's CPU time. */
const counted = (program, step) => (open) => async () => {
  const { time, close } = await open();
  return { step, close, hidesCpu: true, run: async (count) => ({ elapsed: await time(program, count) }) };
};

const whole =
  (program, size) =>
  (open) =>
  async ({ quick }) => {
    const { time, close } = await open();
    return { close, measure: () => time(program, quick ? size / 100 : size) };
  };

const row = (title, contender, targets) => ({
  title,
  ours: contender(openRactors),
  peers: {
    Erlang: { within: null, ...targets.erlang, setup: contender(erlang.open), skip: erlang.skip },
    Go: { within: null, goal: 1, ...targets.go, setup: contender(go.open), skip: go.skip },
  },
});

const NEAR_ERLANG = { erlang: { within: 1.5 } };

export default {
  'ping-pong': row('Ping-pong of an integer between two Ractors', counted('pingPong', 20_000), NEAR_ERLANG),
  spawn: row('Spawn and result from a Ractor, 1,000 in flight', counted('spawn', 10_000), NEAR_ERLANG),
  ring: row('A hop in a ring of 10,000 Ractors', counted('ring', 200_000), NEAR_ERLANG),
  skynet: row('Skynet: a tree of a million Ractors', whole('skynet', 1e6), { go: { within: 2 } }),
};
