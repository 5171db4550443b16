import { Mutex, type Op, Queue, run, shield, sleep, Thread, timeout } from 'manycore';
import { backtrace } from 'manycore/inspect';
import { expect, test } from 'vitest';
import { runProgram } from '../support/program.js';
import { answerOf, lineOf, withPrelude } from './support/helpers.js';

const namesOf = (thread: Thread): string[] => backtrace(thread).map((frame) => frame.name);

test.each([
  ['generators', 'function*', 'yield*'],
  ['async functions', 'async function', 'await'],
])('gives the whole chain of %s, with file and line', async (_, keyword, waitFor) => {
  const source = `
    const queue = new Queue();
    ${keyword} inner() {
      return ${waitFor} queue.pop(); // one
    }
    ${keyword} middle() {
      return ${waitFor} timeout(30000, inner); // two
    }
    const thread = Thread.spawn(${keyword} outer() {
      return ${waitFor} middle(); // three
    });
    await until(() => queue.numWaiting === 1);
    const frames = backtrace(thread);
    queue.push('intact');
    answer({ frames, file: import.meta.filename, result: await thread.value(), after: backtrace(thread) });
  `;
  const { frames, file, result, after } = await answerOf(source);
  expect(frames).toMatchObject([
    { name: 'inner', file, line: lineOf(source, '// one') },
    { name: 'middle', file, line: lineOf(source, '// two') },
    { name: 'outer', file, line: lineOf(source, '// three') },
  ]);
  expect([result, after]).toEqual(['intact', []]);
});

test("runs none of the thread's code, in any state", async () => {
  const queue = new Queue<number>();
  const log: unknown[] = [];
  function* take(): Op {
    try {
      log.push(yield* queue.pop());
    } finally {
      log.push('finally');
    }
  }
  const thread = Thread.spawn(function* body() {
    yield* new Mutex().synchronize(shield(take));
  });
  expect(namesOf(thread)).toEqual([]);
  while (queue.numWaiting === 0) await sleep(1);
  for (let i = 0; i < 3; i++) expect(namesOf(thread)).toEqual(['take', 'body']);
  queue.push(7);
  expect(namesOf(thread)).toEqual(['take', 'body']);
  expect([log, queue.size, thread.status]).toEqual([[], 1, 'ready']);
  await thread.join();
  expect(log).toEqual([7, 'finally']);
});

test('of the calling thread, is where it is now', async () => {
  function* nested(): Op<string[]> {
    yield* sleep(1);
    return backtrace(Thread.current).map((frame) => frame.name);
  }
  expect(
    await run(function* body() {
      return yield* timeout(30_000, nested);
    }),
  ).toEqual(['nested', 'body']);
});

test('shows TypeScript as it was written', async () => {
  const app = [
    `import { sleep, Thread, type Op } from 'manycore';`,
    `import { backtrace } from 'manycore/inspect';`,
    `interface Gone {\n  with: 'the types';\n}`,
    `function* nap(): Op {\n  for (;;) yield* sleep();\n}`,
    `const thread = Thread.spawn(nap);\nwhile (thread.status !== 'waiting') await sleep(1);`,
    `console.log(JSON.stringify(backtrace(thread)));`,
  ].join('\n');
  for (const loader of ['manycore/register', 'tsx']) {
    const { stdout } = await runProgram(`import './app.mts';`, {
      files: { 'app.mts': app },
      flags: ['--import', loader],
    });
    expect(JSON.parse(stdout)).toMatchObject([{ name: 'nap', file: expect.stringMatching(/^\/.*app\.mts$/), line: 7 }]);
  }
});

test('is in the deadlock report, for the main program and for a Ractor', async () => {
  const source = `
    const ractor = Ractor.spawn(function* starved() {
      yield* Ractor.receive(); // there
    });
    await ractor.join(); // here
  `;
  const { stderr } = await runProgram(withPrelude(source));
  expect(stderr).toContain('DeadlockError');
  expect(stderr).toMatch(new RegExp(`starved \\(.*main\\.mjs:${lineOf(source, '// there')}:`));
  expect(stderr).toContain(`main.mjs:${lineOf(source, '// here')}:`);
});

test('refuses what is no thread', () => {
  expect(() => backtrace(undefined as never)).toThrow('backtrace() takes a Thread, not undefined');
});
