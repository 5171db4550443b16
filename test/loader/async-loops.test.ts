import { beforeAll, describe, expect, test } from 'vitest';
import { analyse } from '#loader/transform';
import { resultOf, runRegistered } from './support.js';

const transform = (source: string) => analyse(source, '/app/a.mjs')?.render().code;

test.each([
  'for (;;) await 0;',
  'async function f() { for (const x of await list()) use(x); }',
  'async function f() { while (go()) later(async () => await 0); }',
  'function* f() { while (go()) yield 1; }',
])('a loop that is no part of a call, or does not await, is left alone: %s', (source) => {
  expect(transform(source)).toBeUndefined();
});

test('checked loops keep their meaning where the library is not loaded, and are not checked twice', async () => {
  const source = `export default async function () {
    const log = [];
    outer: inner: for (let i = 0; i < 3; i++) for (const j of [0, 1]) { await 0; if (j) continue outer; log.push(() => i); }
    let n = 0;
    if (n) while (await n) n--; else do await n++; while (n < 2)
    for (;/* ; */;) if (await n++ > 2) break
    for await (const x of [5, 6]) if (x > 5) log.push(() => x)
    for (const key in { a: 1 }) log.push(await (() => key))
    return [n, ...log.map((read) => read())];
  }`;
  const checked = transform(source)!;
  const run = async (code: string) => (await import(`data:text/javascript,${encodeURIComponent(code)}`)).default();
  expect(checked.match(/isCleanup/g)).toHaveLength(7);
  expect(await run(checked)).toEqual(await run(source));
  expect(transform(checked)).toBeUndefined();
});

/** Each body says that it has started, loops until it is stopped, and counts the turns of its cleanup. */
const PARTS = `const tick = () => new Promise((resolve) => setTimeout(resolve, 1));
const started = (state) => Atomics.store(state, 0, 1);
async function cleanUp(state) { for (let i = 0; i < 3; i++) { await tick(); state[1]++; } started(state.subarray(2)); }
async function* ticks() { for (;;) yield tick(); }
class Spinner { async spin(state) { do { started(state); await tick(); } while (true); } }
export async function plain(state) { try { while (true) { started(state); await tick(); } } finally { await cleanUp(state); } }
export async function forAwait(state) { try { for await (const _ of ticks()) started(state); } finally { await cleanUp(state); } }
export async function method(state) { try { await new Spinner().spin(state); } finally { await cleanUp(state); } }
export async function swallowing(state) {
  try { for (;;) try { await new Spinner().spin(state); } catch {} } finally { await cleanUp(state); }
}
export async function unaware(state) {
  try { started(state); await Atomics.waitAsync(state, 3, 0).value; await tick(); }
  finally { for (let i = 0; i < 3; i++) { await tick(); state[1]++; } started(state.subarray(2)); }
}`;
const NAMES = ['plain', 'forAwait', 'method', 'swallowing', 'unaware'];

describe('a cancelled call stops, and its cleanup runs whole', () => {
  let results: Record<string, number[]>;
  beforeAll(async () => {
    const main = `import { entry, Pool, sleep } from 'manycore';
      ${PARTS}
      async function cancel(pool) {
        const state = new Int32Array(new SharedArrayBuffer(16));
        const controller = new AbortController();
        const call = pool.with({ signal: controller.signal }).run(state);
        while (Atomics.load(state, 0) === 0) await sleep(1);
        controller.abort();
        await call.catch(() => {});
        Atomics.store(state, 3, 1);
        Atomics.notify(state, 3);
        while (Atomics.load(state, 2) === 0) await sleep(1);
        await pool.close();
        return state[1];
      }
      const fromModule = (name) => cancel(new Pool(entry(new URL('./tasks.mjs', import.meta.url), name)));
      console.log(JSON.stringify({
        ${NAMES.map((name) => `${name}: [await cancel(new Pool(${name})), await fromModule('${name}')]`).join()}
      }));`;
    results = resultOf(await runRegistered({ 'main.mjs': main, 'tasks.mjs': PARTS }, { timeLimit: 60_000 })) as never;
  });

  test.each(NAMES)('%s, lifted and from an entry() module', (name) => expect(results[name]).toEqual([3, 3]));
});
