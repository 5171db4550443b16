// npm run stress -- [seconds] [seed] [--messages N] [--closes N] [--mode M] [--part P]
// Runs each scenario in a process of its own for each RUBY_MN_THREADS mode. The time and the counts are shared among them.
import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';

const USAGE =
  'usage: npm run stress -- [seconds] [seed] [--messages N] [--closes N] [--mode=-1|0|1|2] [--part core|ordinary|actors]';
const SCENARIOS = { core: './scenario.mjs', ordinary: './ordinary-scenario.mjs', actors: './actor-scenario.mjs' };
const options = {
  messages: { type: 'string', default: '0' },
  closes: { type: 'string', default: '0' },
  mode: { type: 'string' },
  part: { type: 'string' },
  help: { type: 'boolean' },
};

function readArguments() {
  const { values, positionals } = parseArgs({ options, allowPositionals: true });
  if (values.help) {
    console.log(USAGE);
    process.exit();
  }
  const [seconds = 20, seed = Math.floor(Math.random() * 2 ** 31)] = positionals.map(Number);
  const [messages, closes] = [values.messages, values.closes].map(Number);
  if (![seconds, seed, messages, closes].every((number) => number >= 0))
    throw new Error('each argument is a number of 0 or more');
  const parts = Object.keys(SCENARIOS).filter((part) => part === (values.part ?? part));
  if (parts.length === 0) throw new Error(`there is no part named ${values.part}`);
  return {
    seconds,
    seed,
    messages,
    closes,
    parts,
    modes: values.mode === undefined ? ['0', '1', '2', '-1'] : [values.mode],
  };
}

let plan;
try {
  plan = readArguments();
} catch (error) {
  console.error(`${error.message}\n${USAGE}`);
  process.exit(2);
}

const { seconds, seed, messages, closes, modes, parts } = plan;
const share = {
  seed,
  seconds: seconds / modes.length / parts.length,
  messages: messages / modes.length,
  closes: closes / modes.length,
};
console.log(`seed ${seed}`);
for (const [part, mode] of parts.flatMap((part) => modes.map((mode) => [part, mode]))) {
  const { status } = spawnSync(
    process.execPath,
    ['--expose-gc', fileURLToPath(new URL(SCENARIOS[part], import.meta.url)), JSON.stringify(share)],
    {
      env: { ...process.env, MANYCORE_MN_THREADS: mode, MANYCORE_MAX_CPU: '3' },
      stdio: 'inherit',
    },
  );
  if (status === 0) continue;
  console.error(
    `failed with RUBY_MN_THREADS=${mode}. Repeat with: npm run stress -- ${share.seconds} ${seed} --mode=${mode} --part ${part}`,
  );
  process.exit(1);
}
