import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';

const file = (name) => fileURLToPath(new URL(`../support/startup/${name}`, import.meta.url));

/** From starting node to the first output: the result, and then perhaps the resident memory. */
async function firstResult(args, expected) {
  const start = performance.now();
  // Reading those certificates takes longer than all the rest.
  const env = { ...process.env, NODE_EXTRA_CA_CERTS: undefined };
  const child = spawn(process.execPath, args, { cwd: file(''), env, stdio: ['ignore', 'pipe', 'inherit'] });
  const ended = once(child, 'close');
  const [output] = await Promise.race([once(child.stdout, 'data'), ended]);
  const time = performance.now() - start;
  await ended;
  const [result, memory] = String(output).trim().split(' ').map(Number);
  if (result !== expected) throw new Error(`node ${args.join(' ')} gave ${output}`);
  return { time, memory };
}

/** The first run fills the caches: manycore's and tsx's. */
const program = (args, figure, expected) => async () => {
  await firstResult(args, expected);
  return { measure: async () => (await firstResult(args, expected))[figure] };
};

const againstPiscina = (name, figure, target) => ({
  env: { NO_COLOR: '1' },
  rounds: 11,
  ours: program([file(name)], figure, 42),
  peers: { piscina: { ...target, setup: program([file('piscina.mjs')], figure, 42) } },
});

/** In blocks of 4 KB, with one for each folder. */
function sizeOnDisk() {
  const cwd = fileURLToPath(new URL('../..', import.meta.url));
  const [{ files }] = JSON.parse(execFileSync('npm', ['pack', '--dry-run', '--json', '--ignore-scripts'], { cwd }));
  const folders = new Set(files.map(({ path }) => path.replace(/[^/]*$/, '')));
  return 4096 * files.reduce((blocks, { size }) => blocks + Math.ceil(size / 4096), folders.size);
}

export default {
  entry: {
    title: 'Start to first result, with an entry() in plain JavaScript',
    ...againstPiscina('entry.mjs', 'time', { within: 1.25, goal: 1 }),
  },
  inline: {
    title: 'Start to first result, with an inline body',
    ...againstPiscina('inline.mjs', 'time', { within: 1.5, goal: 1 }),
  },
  uncached: {
    title: 'Start to first result, with an entry() and no code cache',
    ...againstPiscina('entry.mjs', 'time', { within: null }),
    env: { NO_COLOR: '1', MANYCORE_NO_CACHE: '1' },
  },
  memory: {
    title: 'Resident memory at the first result',
    unit: 'B',
    ...againstPiscina('entry.mjs', 'memory', { within: 1.25, goal: 1 }),
  },
  size: {
    title: 'The installed package on disk, without its dependencies',
    unit: 'B',
    rounds: 1,
    limit: 4 * 2 ** 20,
    goal: 2 * 2 ** 20,
    ours: () => ({ measure: sizeOnDisk }),
  },
  'first-result': {
    title: 'Start to first result of a one-file TypeScript program',
    env: { NO_COLOR: '1' },
    rounds: 7,
    ours: program(['--import', 'manycore/register', file('manycore.ts')], 'time', 6765),
    peers: { 'tsx and piscina': { within: 1, setup: program(['--import', 'tsx', file('piscina.ts')], 'time', 6765) } },
  },
};
