// What `npm start` runs: the other examples in turn, each with its result checked.
import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { config, description } from 'manycore';

/** Runs an example and shows its output, which must match every pattern. */
function visit(title: string, [name, ...args]: (string | number)[], ...expected: (string | RegExp)[]): string {
  console.log(`\n${title}  (npm run example -- ${name})`);
  const file = fileURLToPath(new URL(`${name}.ts`, import.meta.url));
  const { status, stdout } = spawnSync(process.execPath, [...process.execArgv, file, ...args.map(String)], {
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  console.log(stdout.trimEnd().replaceAll(/^/gm, '  '));
  const missing = expected.filter((text) => (typeof text === 'string' ? !stdout.includes(text) : !text.test(stdout)));
  if (status === 0 && missing.length === 0) console.log('  ok');
  else {
    console.log(`  FAILED: ${status === 0 ? `expected ${missing.join(' and ')}` : `exit code ${status}`}`);
    process.exitCode = 1;
  }
  return stdout;
}

const start = performance.now();
const { maxCpu, mnThreads } = config();
console.log(description());

const everyRactor = Array.from({ length: 8 }, (_, i) => new RegExp(` r${i + 1}\\b`));
visit('Ractors on threads', ['placement', everyRactor.length], ...everyRactor);

// When x > y > z, tak(x, y, z) is x. Many cores would make the sequential half too long, so the calls are capped.
const calls = Math.min(12 * maxCpu, 48);
const tak = visit('The Takeuchi function', ['tak', 12, calls], /sequence: .* = 12 in/, /parallel: .* = 12 in/);

const folder = mkdtempSync(join(tmpdir(), 'manycore-tour-'));
try {
  const [files, lines] = [8, 25_000];
  for (let i = 0; i < files; i++)
    writeFileSync(join(folder, `${i}.txt`), 'Many hands, many cores: light work.\n'.repeat(lines));
  visit('Word frequencies', ['wordcount', folder], `${2 * files * lines} many`, `${6 * files * lines} words`);
} finally {
  rmSync(folder, { recursive: true });
}

const ringSize = mnThreads < 0 ? 20 : 100_000;
visit('A ring of Ractors', ['ring', ringSize, 1], `made ${ringSize} hops`);

const odds = 10_000n;
visit('A pipeline', ['pipeline', Number(2n * odds)], `add up to ${(odds * (4n * odds * odds - 1n)) / 3n} `);

visit('A prime sieve', ['sieve', 100_000_000], '5761455 primes', 'the largest 99999989');

const leaves = 1_000_000;
visit('Skynet', ['skynet', leaves], `add up to ${(leaves * (leaves - 1)) / 2} `);

const seconds = ((performance.now() - start) / 1000).toFixed(1);
const verdict = process.exitCode ? 'Some results were wrong' : 'Every result was right';
console.log(
  `\n${verdict}, in ${seconds} s. Measured speed-up with maxCpu ${maxCpu}: ${/speed-up: (\S+)/.exec(tak)?.[1]}`,
);
