import { expect, test } from 'vitest';
import { outsideProgram } from '../support/outside.js';
import { runCommand } from '../support/program.js';
import { withInstalled } from './installed.js';

const bun = outsideProgram('bun', 'npm install -g bun');
const deno = outsideProgram('deno', 'npm install -g deno');

const STEPS = {
  threads: 'run(function* () { yield* sleep(1); return 42; })',
  entry: "new Pool(entry(new URL('./task.mjs', import.meta.url))).run(21)",
  inline: 'new Pool((n) => Math.abs(n) * 2).run(21)',
  ractor: 'Ractor.spawn(function* (n) { yield* sleep(1); return n * 2; }, 21).value()',
  served: '(await Ractor.serve(class { answer() { return 42; } })).answer()',
  blocking: 'blocking((n) => n * 2, 21)',
  // What the error of manycore/io advises.
  nodeIo: `Ractor.spawn(async () => {
    const [fs, net] = [await import('node:fs/promises'), await import('node:net')];
    await fs.writeFile('answer', '42');
    const answer = await fs.readFile('answer');
    const server = net.createServer((peer) => peer.end(answer));
    await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
    const heard = await new Promise((resolve) => net.connect(server.address().port, '127.0.0.1').once('data', resolve));
    server.close();
    return Number(String(heard));
  }).value()`,
};

async function expectToWork(command, args, steps) {
  const main = `import { blocking, entry, Pool, Ractor, run, sleep } from 'manycore';
    import { IO } from 'manycore/io';
    ${steps.map((step) => `console.log(await ${STEPS[step]});`).join('\n')}
    try { IO.pipe(); } catch (error) { console.log(error.message); }`;
  const files = { 'main.mjs': main, 'task.mjs': 'export default (n) => n * 2;' };
  const { code, stdout, stderr } = await withInstalled(files, (cwd) =>
    runCommand(command, [...args, 'main.mjs'], {
      cwd,
      timeLimit: 60_000,
      env: { DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1' },
    }),
  );
  expect(stdout.trim().split('\n'), stderr).toEqual([...steps.map(() => '42'), expect.stringContaining('needs Node')]);
  expect(code, stderr).toBe(0);
}

test.skipIf(!bun)('Bun runs all but manycore/io', () => expectToWork(bun, [], Object.keys(STEPS)));

test.skipIf(!deno)('Deno runs threads, blocking() and a first pool call', () =>
  expectToWork(deno, ['run', '-A'], ['threads', 'blocking', 'entry']),
);
