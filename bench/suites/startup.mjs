import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';

const file = (name) => fileURLToPath(new URL(`../support/startup/${name}`, import.meta.url));

/** From starting node to the first output. tsx keeps its cache, which the first run fills. */
async function timeToResult(args) {
  const start = performance.now();
  const child = spawn(process.execPath, args, { cwd: file(''), stdio: ['ignore', 'pipe', 'inherit'] });
  const ended = once(child, 'close');
  const [output] = await Promise.race([once(child.stdout, 'data'), ended]);
  const elapsed = performance.now() - start;
  await ended;
  if (String(output).trim() !== '6765') throw new Error(`node ${args.join(' ')} gave ${output}`);
  return elapsed;
}

const program = (args) => async () => {
  await timeToResult(args);
  return { measure: () => timeToResult(args) };
};

export default {
  'first-result': {
    title: 'Start to first result of a one-file TypeScript program',
    env: { NO_COLOR: '1' },
    rounds: 7,
    ours: program(['--import', 'manycore/register', file('manycore.ts')]),
    peers: { 'tsx and piscina': { within: 1, setup: program(['--import', 'tsx', file('piscina.ts')]) } },
  },
};
