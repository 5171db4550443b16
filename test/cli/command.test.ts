import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { description } from 'manycore';
import { expect, test } from 'vitest';
import { root, runNode, withFiles } from '../support/program.js';

const command = join(root, 'dist/cli/main.js');
const manycore = (args: string[], files: Record<string, string> = {}, input?: string) =>
  withFiles(files, (cwd) => runNode([command, ...args], { cwd, input }));

test('runs a one-file program, which gets its arguments and standard input', async () => {
  const app = `import { text } from 'node:stream/consumers';
    import { basename } from 'node:path';
    import { Ractor } from 'manycore';
    const double = (n: number) => n * 2;
    const result = await Ractor.spawn((n: number) => double(n), Number(await text(process.stdin))).value();
    console.log(result, basename(process.argv[1]), process.argv.slice(2).join(' '));`;
  const finished = await manycore(['run', 'app.ts', 'a', '--help', '-v', '--', '--max-cpu'], { 'app.ts': app }, '21');
  expect(finished).toMatchObject({ code: 0, stdout: '42 app.ts a --help -v -- --max-cpu\n' });
  expect(finished.stderr).toBe('');
});

test.each([
  [['run', '--mn-threads', '-1', '--max-cpu=3', '--timeslice', '2'], { mnThreads: -1, maxCpu: 3, timeslice: 2 }],
  [['--mn-threads=1', 'run', '--'], { mnThreads: 1 }],
])('%j sets the settings', async (args, expected) => {
  const app = `import { config } from 'manycore'; console.log(JSON.stringify(config()));`;
  const { stdout } = await manycore([...args, 'app.mjs'], { 'app.mjs': app });
  expect(JSON.parse(stdout)).toMatchObject(expected);
});

test.each([
  ['app.ts', 'process.exitCode = 7;', 7],
  ['app.ts', 'process.exit(3 as number);', 3],
  ['app.ts', 'await new Promise(() => {}); export {};', 13],
  ['app.mjs', 'await new Promise(() => {});', 13],
  ['app.cjs', 'if (require.main === module) process.exitCode = 5;', 5],
])("the exit code is the program's own: %s %s", async (name, source, code) => {
  expect((await manycore(['run', name], { [name]: source })).code).toBe(code);
});

test("an uncaught error is reported as Node's, at its line", async () => {
  const { code, stderr } = await manycore(['run', 'app.ts'], { 'app.ts': `type A = 1;\n\nthrow new Error('mine');` });
  expect(code).toBe(1);
  expect(stderr).toMatch(/Error: mine\n.*app\.ts:3:/);
});

test.each([
  ['', [null, 'SIGTERM']],
  [`process.on('SIGTERM', () => process.exit(9));`, [9, null]],
])("signals are the program's own: %s", async (handler, outcome) => {
  await withFiles({ 'app.ts': `${handler} console.log('ready'); setTimeout(() => {}, 50_000);` }, async (cwd) => {
    const child = spawn(process.execPath, [command, 'run', 'app.ts'], { cwd });
    await once(child.stdout, 'data');
    child.kill('SIGTERM');
    expect(await once(child, 'exit')).toEqual(outcome);
  });
});

test('-v prints description()', async () => {
  expect(await manycore(['-v'])).toMatchObject({ code: 0, stdout: `${description()}\n` });
  expect((await manycore(['--mn-threads', '1', '-v'])).stdout).toContain('+MN');
});

test('--help names every command and option', async () => {
  const { code, stdout } = await manycore(['--help']);
  expect(code).toBe(0);
  for (const word of ['run', 'report', '--mn-threads', '--max-cpu', '--timeslice', '--trace', '--profile', '--top']) {
    expect(stdout).toContain(word);
  }
});

test.each([
  [[], 2, 'no command given'],
  [['app.ts'], 2, 'manycore run app.ts'],
  [['run'], 2, 'run needs a file'],
  [['run', '--max-cpus', '2', 'app.ts'], 2, 'unknown option --max-cpus'],
  [['run', '--max-cpu'], 2, '--max-cpu needs a value'],
  [['run', '--max-cpu', 'app.ts'], 2, '--max-cpu takes a number, not "app.ts"'],
  [['run', '--max-cpu', '0', 'app.ts'], 2, '--max-cpu: '],
  [['run', 'absent.ts'], 1, 'cannot find absent.ts'],
])('%j is refused in a line', async (args, code, message) => {
  const finished = await manycore(args, { 'app.ts': `console.log('ran');` });
  expect(finished).toMatchObject({ code, stdout: '', stderr: expect.stringContaining(message) });
  expect(finished.stderr).not.toContain('    at ');
});
