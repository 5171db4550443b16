import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { runCommand, runProgram, withFiles } from '../support/program.js';
import { hasTerminal, runOnTerminal } from '../support/terminal.js';

const prelude = `import { configure, Port, Ractor, sleep, Thread } from 'manycore';
configure({ mnThreads: 0, maxCpu: 2, stuckAfter: Infinity });\n`;

/** Runs the program at the start of a shell command line, and gives what that printed. */
const throughShell = (source: string, rest: string) =>
  withFiles({ 'main.mjs': prelude + source }, async (dir) => {
    const { stdout, stderr } = await runCommand('sh', ['-c', `"$0" main.mjs ${rest}`, process.execPath], { cwd: dir });
    expect(stderr).toBe('');
    return rest.includes('out.txt') ? readFileSync(join(dir, 'out.txt'), 'utf8') : stdout;
  });

test.each([
  ['a line', 'at once\n'],
  ['a progress bar', '\r50%'],
])('%s appears while the main thread is blocked and the Ractor is still running', async (_, text) => {
  const source = `${prelude}
    const started = new Port();
    const flag = new Int32Array(new SharedArrayBuffer(4));
    Ractor.spawn((started, flag) => {
      started.send(0);
      Atomics.wait(flag, 0, 0);
      process.stdout.write(${JSON.stringify(text)});
      Atomics.wait(flag, 0, 1);
    }, started, flag);
    await started.receive();
    Atomics.store(flag, 0, 1);
    Atomics.notify(flag, 0);
    Atomics.wait(flag, 0, 1);`;
  await withFiles({ 'main.mjs': source }, async (dir) => {
    const child = spawn(process.execPath, ['main.mjs'], { cwd: dir, stdio: ['ignore', 'pipe', 'inherit'] });
    try {
      expect(String(await once(child.stdout, 'data'))).toBe(text);
    } finally {
      child.kill('SIGKILL');
    }
  });
});

describe('lines stay whole and in order, and none is lost', () => {
  const LINES = 300;
  const lineOf = (name: string, i: number) => `${name} ${i} ${name.repeat(i % 50 === 0 ? 70_000 : 200)}`;
  const writers = `
    const print = (name, from, to) => {
      for (let i = from; i < to; i++) (i % 2 && name !== 'm' ? console.log : console.error)(name, String(i), name.repeat(i % 50 === 0 ? 70000 : 200));
    };
    // Enough to fill a pipe before the first worker starts.
    for (let i = 0; i < 5; i++) console.log('early'.repeat(20000));
    const ractors = ['é', 'b', 'c'].map((name, i) => Ractor.with({ worker: i % 2 }).spawn(print, name, 0, ${LINES}));
    for (let i = 0; i < ${LINES}; i += 10) {
      print('m', i, i + 10);
      await sleep(5);
    }
    for (const ractor of ractors) await ractor.join();`;

  test.each([
    ['a pipe', '2>&1 | cat'],
    ['a pipe whose reader is late', '2>&1 | (sleep 2; cat)'],
    ['a file', '> out.txt 2>&1'],
  ])('through %s', async (_, rest) => {
    const lines = (await throughShell(writers, rest)).trimEnd().split('\n');
    expect(lines.filter((line) => line === 'early'.repeat(20_000))).toHaveLength(5);
    expect(lines).toHaveLength(4 * LINES + 5);
    for (const name of ['é', 'b', 'c', 'm']) {
      const own = lines.filter((line) => line.startsWith(`${name} `));
      expect(own.findIndex((line, i) => line !== lineOf(name, i))).toBe(-1);
      expect(own).toHaveLength(LINES);
    }
  });

  test('when the program calls process.exit() with the pipe full', async () => {
    const source = `await Ractor.spawn(() => console.log('r'.repeat(200000))).join();
      console.log('m'.repeat(200000));
      process.exit();`;
    expect((await throughShell(source, '| (sleep 0.5; wc -c)')).trim()).toBe('400002');
  });
});

test('a line written in pieces is not split by a neighbour', async () => {
  const { stdout } = await runProgram(`${prelude}
    const neighbour = Ractor.with({ worker: 0 }).spawn(function* () {
      Ractor.main.send('ready');
      const writer = yield* Ractor.receive();
      console.log('neighbour');
      writer.send('go on');
    });
    await Ractor.receive();
    Ractor.with({ worker: 0 }).spawn(function* (neighbour) {
      // However busy the machine is, the hold must not run out.
      const { setTimeout } = globalThis;
      globalThis.setTimeout = () => null;
      process.stdout.write('one ');
      globalThis.setTimeout = setTimeout;
      neighbour.send(Ractor.current);
      yield* Ractor.receive();
      process.stdout.write(Buffer.from('line\\n'));
    }, neighbour);`);
  expect(stdout).toBe('neighbour\none line\n');
});

test("an unfinished line is out before the Ractor's result", async () => {
  const { stdout } = await runProgram(`${prelude}
    console.log(await Ractor.spawn(() => (process.stdout.write('answer: '), 42)).value());`);
  expect(stdout).toBe('answer: 42\n');
});

test('a prompt appears while its Ractor waits', async () => {
  const source = `${prelude}
    const asker = Ractor.spawn(function* () { process.stdout.write('name? '); console.log(yield* Ractor.receive()); });
    process.stdin.on('data', (answer) => asker.send(String(answer)));`;
  await withFiles({ 'main.mjs': source }, async (dir) => {
    const child = spawn(process.execPath, ['main.mjs'], { cwd: dir, stdio: ['pipe', 'pipe', 'inherit'] });
    expect(String(await once(child.stdout, 'data'))).toBe('name? ');
    child.stdin.end('Ada');
    expect(String(await once(child.stdout, 'data'))).toBe('Ada\n');
  });
});

test('a reader that leaves early neither hangs nor fails the program', async () => {
  const source = `await Ractor.spawn(() => { for (let i = 0; i < 50000; i++) console.log('line', String(i)); }).join();`;
  expect(await throughShell(source, '| head -n 1')).toBe('line 0\n');
});

test.skipIf(!hasTerminal())('on a terminal, a worker knows that it is on one', async () => {
  const source = `${prelude}
    await Ractor.spawn(() => console.log(process.stdout.isTTY, process.stdout.columns, process.stdout.hasColors())).join();`;
  await withFiles({ 'main.mjs': source }, async (dir) => {
    const env = { NO_COLOR: undefined, FORCE_COLOR: '1' };
    const stdout = await runOnTerminal(`stty cols 77; "${process.execPath}" main.mjs`, { cwd: dir, env });
    expect(stdout.trim()).toBe('\x1b[33mtrue\x1b[39m \x1b[33m77\x1b[39m \x1b[33mtrue\x1b[39m');
  });
});
