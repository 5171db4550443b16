// The limits on runaway calls that take real seconds.
import { expect, test } from 'vitest';
import { runProgram } from '../support/program.js';
import { PROBE } from './support.js';

const programWith = (body: string, stuckAfter: number, rest: string) => `
  import { configure, entry, Pool, Port, Ractor, sleep, timeout } from 'manycore';
  configure({ maxCpu: 1, stuckAfter: ${stuckAfter} });
  const words = new Int32Array(new SharedArrayBuffer(8));
  const pool = new Pool(entry(new URL('${PROBE}'), '${body}'), { name: 'slow' });
  const up = new Port();
  const neighbour = Ractor.spawn(function* (up) { up.send(0); yield* Ractor.receive(); }, up);
  await up.receive();
  const call = pool.run(words);
  while (words[1] === 0) await sleep(1);
  await timeout(1, call).catch(() => {});
  const start = performance.now();
  process.on('exit', () => console.log(performance.now() - start));
  ${rest}`;

async function linesOf(...args: Parameters<typeof programWith>) {
  const { code, stdout } = await runProgram(programWith(...args), { timeLimit: 50_000 });
  expect(code).toBe(0);
  const lines = stdout.trimEnd().split('\n');
  return { ms: Number(lines.pop()), lines };
}

test.concurrent.each([
  ['hold', 50],
  ['holdAfterAwait', 50],
  ['hold', Infinity],
])('a runaway %s call is ended 5 s into the exit, with stuckAfter %d', async (body, stuckAfter) => {
  const { ms } = await linesOf(body, stuckAfter, 'await pool.close();');
  expect(ms).toBeGreaterThan(5000);
  expect(ms).toBeLessThan(20_000);
});

test.concurrent('an exit that only a pool call has held up says so, and its remedy works', async () => {
  const program = (options: string) => `
    import { configure, Pool, sleep, timeout } from 'manycore';
    configure({ stuckAfter: 200 });
    const words = new Int32Array(new SharedArrayBuffer(4));
    const call = new Pool((words) => { for (words[0] = 1; ; ); }, { name: 'endless', ${options} }).run(words);
    while (words[0] === 0) await sleep(1);
    await timeout(1, call).catch(() => {});`;
  const [shared, dedicated] = await Promise.all(
    ['', 'dedicated: true'].map((options) => runProgram(program(options), { timeLimit: 50_000 })),
  );
  expect(shared).toMatchObject({ code: 0, stderr: expect.stringMatching(/endless.*exit for 5 s.*dedicated: true/) });
  expect(dedicated).toMatchObject({ code: 0, stderr: '' });
});

test.concurrent('a call that returns during the exit ends it', async () => {
  const rest = `setTimeout(() => Atomics.store(words, 0, 1), 1000).unref();
    neighbour.send(0);
    neighbour.join().then(() => console.log('nothing lost'));`;
  const { ms, lines } = await linesOf('hold', 50, rest);
  expect(lines).toEqual(['nothing lost']);
  expect(ms).toBeLessThan(5000);
});

test.concurrent('a worker that is held for 30 s is ended, and the cause has the call and its stack', async () => {
  const rest = 'await neighbour.join().catch((error) => console.log(error.name, error.cause.stack));';
  const { ms, lines } = await linesOf('hold', 50, rest);
  expect(lines[0]).toMatch(/^WorkerLostError .*"pool slow".* after 30 s/);
  expect(lines.join('\n')).toContain('probe.mjs');
  expect(ms).toBeGreaterThan(30_000);
});
