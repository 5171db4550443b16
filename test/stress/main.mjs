// npm run stress -- [seconds] [seed] [--messages N] [--closes N] [--mode M]
// Runs the scenario in a process of its own for each RUBY_MN_THREADS mode. The time and the counts are shared among them.
import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';

const USAGE = 'usage: npm run stress -- [seconds] [seed] [--messages N] [--closes N] [--mode=-1|0|1|2]';
const options = {
  messages: { type: 'string', default: '0' },
  closes: { type: 'string', default: '0' },
  mode: { type: 'string' },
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
  return { seconds, seed, messages, closes, modes: values.mode === undefined ? ['0', '1', '2', '-1'] : [values.mode] };
}

let plan;
try {
  plan = readArguments();
} catch (error) {
  console.error(`${error.message}\n${USAGE}`);
  process.exit(2);
}

const { seconds, seed, messages, closes, modes } = plan;
const share = {
  seed,
  seconds: seconds / modes.length,
  messages: messages / modes.length,
  closes: closes / modes.length,
};
console.log(`seed ${seed}`);
for (const mode of modes) {
  const { status } = spawnSync(
    process.execPath,
    ['--expose-gc', fileURLToPath(new URL('./scenario.mjs', import.meta.url)), JSON.stringify(share)],
    {
      env: { ...process.env, MANYCORE_MN_THREADS: mode, MANYCORE_MAX_CPU: '3' },
      stdio: 'inherit',
    },
  );
  if (status === 0) continue;
  console.error(
    `failed with RUBY_MN_THREADS=${mode}. Repeat with: npm run stress -- ${seconds} ${seed} --mode=${mode}`,
  );
  process.exit(1);
}
