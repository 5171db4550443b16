import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { example } from '../support/example.js';
import { clip } from '#inspect/columns';
import { root, runNode, withFiles } from '../support/program.js';
import { withPrelude } from './support/helpers.js';

const WORK = `await Ractor.with({ name: 'napper' }).spawn(function* () { yield* sleep(1); }).join();`;

function runWith(options: string[], source: string, flags: string[] = []) {
  return withFiles({ 'app.mjs': withPrelude(source) }, async (cwd) => {
    const finished = await runNode([...flags, join(root, 'dist/cli/main.js'), 'run', ...options, 'app.mjs'], {
      cwd,
      env: { TERM: 'xterm' },
    });
    return { ...finished, trace: options.includes('t.json') ? readFileSync(join(cwd, 't.json'), 'utf8') : '' };
  });
}

test.each([
  ['by itself', '', { code: 0 }],
  ['by process.exit()', 'process.exit(5);', { code: 5 }],
  ['by an error', `throw new Error('crash');`, { code: 1 }],
  ['by Ctrl-C', `process.kill(process.pid, 'SIGINT'); await sleep(30000);`, { signal: 'SIGINT' }],
  [
    'by its own signal handler',
    `process.once('SIGINT', () => process.exit(6)); process.kill(process.pid, 'SIGINT'); await sleep(30000);`,
    { code: 6 },
  ],
])('--trace and --profile are finished when the program ends %s', async (_, ending, outcome) => {
  const finished = await runWith(['--trace', 't.json', '--profile'], `${WORK} console.log('out'); ${ending}`);
  expect(finished).toMatchObject({ ...outcome, stdout: 'out\n' });
  expect(finished.stderr).toMatch(/waits +p50 +p90 +p99.*\nRactor #\d+ "napper" +2 .*\nAdvice: /s);
  expect(JSON.parse(finished.trace).at(-1).name).toBe('manycore_end');
  expect(finished.trace).toContain('napper');
});

test('--trace to a place that cannot be written runs nothing', async () => {
  const finished = await runWith(['--trace', 'no/folder.json'], `console.log('ran');`);
  expect(finished).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringContaining('--trace cannot write no/folder.json'),
  });
});

/** Runs until a frame that shows the Ractor has been written. */
const UNTIL_SHOWN = `
  const write = process.stderr.write;
  let shown = false;
  process.stderr.write = (...args) => ((shown ||= String(args[0]).includes('red')), write.apply(process.stderr, args));
  const ractor = Ractor.with({ name: '\\x1b[31mred\\n', worker: 0 }).spawn(() => Ractor.receive());
  await until(() => shown);
  ractor.send(0);
`;

test('--top logs plain frames when it has no terminal', async () => {
  const { code, stderr } = await runWith(['--top'], UNTIL_SHOWN);
  expect(code).toBe(0);
  expect(stderr).toMatch(/^WORKER +STATE +BUSY.*\nmain +busy.*\n0 +\w+ +\d+%/m);
  expect(stderr).toMatch(/^#\d+ "\\u001b\[31mred\\u000a" +0 +\w+/m);
  expect(stderr).not.toContain('\x1b');
});

test('--top shows an async call while it holds its worker', async () => {
  const { code, stderr } = await runWith(
    ['--top'],
    `const { Pool } = await import('manycore');
    const gate = new Int32Array(new SharedArrayBuffer(4));
    const write = process.stderr.write;
    process.stderr.write = (...args) => {
      if (/^pool resize/m.test(args[0])) Atomics.store(gate, 0, 1), Atomics.notify(gate, 0);
      return write.apply(process.stderr, args);
    };
    await new Pool(async function resize(gate) { await null; Atomics.wait(gate, 0, 0); }).run(gate);`,
  );
  expect(code).toBe(0);
  expect(stderr).toMatch(/^CALLS OF +BUSY +CALLS\/S +FAILED\/S +QUEUED +RUNNING +ELAPSED\npool resize +[1-9]\d*% +0 /m);
  expect(stderr).toMatch(/^\d +(busy|stuck) .* of Ractor #\d+ "pool resize"$/m);
  expect(stderr).toMatch(/^#\d+ "pool resize" +\d +running +[1-9]\d*%/m);
});

test('--top keeps to the bottom of a terminal, and gives it back', async () => {
  const terminal = 'data:text/javascript,Object.assign(process.stderr, { isTTY: true, columns: 60, rows: 24 })';
  const { stderr } = await runWith(['--top'], UNTIL_SHOWN, ['--import', terminal]);
  const sequences = stderr.split('\x1b');
  const scrollRegions = sequences.filter((sequence) => /^\[[\d;]*r$/.test(sequence));
  expect(scrollRegions).toContain('[1;17r');
  expect(scrollRegions.at(-1)).toBe('[r');
  expect(sequences.some((sequence) => sequence.startsWith('[31m'))).toBe(false);
  for (const line of sequences.flatMap((sequence) => sequence.replace(/^\[[\d;]*\w/, '').split(/\r?\n/))) {
    expect(line.length).toBeLessThan(60);
  }
});

test('text is clipped by the cells that it takes', () => {
  expect(['abcdef', '日本語日', 'abcde'].map((text) => clip(text, 5))).toEqual(['abcd…', '日本…', 'abcde']);
});

test('the example finds GVL contention and cures it', async () => {
  const { code, stdout } = await example(['contention', '4'], { env: { MANYCORE_MAX_CPU: '2' } });
  expect(code).toBe(0);
  const [before, after] = stdout.split('After:');
  // Which waits are the longest depends on when the system pauses the process.
  expect(before).toMatch(/behind Thread #\d+ "(job \d|responder)".*\n +at .*contention\.ts:\d+/);
  expect(before).toMatch(/Advice: .*GVL/);
  expect(after).toContain('Both runs agree');
  const [share, cured] = [before, after].map((text) => Number(/(\d+)% of it for a GVL/.exec(text)?.[1]));
  expect(cured).toBeLessThan(share);
});
