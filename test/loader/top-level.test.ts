// The top level that people write: plain data, perWorker, and set-up calls.
import { beforeAll, describe, expect, test } from 'vitest';
import { analyse } from '#loader/transform';
import { resultOf, runRegistered } from './support.js';

const lineOf = (source: string, text: string) => source.split('\n').findIndex((line) => line.includes(text)) + 1;

/** What the transform writes out about a file whose body is `body`. */
function lifted(code: string, body: string) {
  const source = `import { perWorker, Pool } from 'manycore';\n${code}\nnew Pool(() => ${body});`;
  const output = analyse(source, '/app/a.ts')!.render().code;
  return JSON.parse(JSON.parse(/openFile\(("(?:\\.|[^"\\])*")/.exec(output)![1]));
}

describe('a constant', () => {
  const changedAt = (code: string) =>
    lifted(`const C = { list: [{ n: 1 }] };\n${code}`, 'C').parts.find(({ name }) => name === 'C').changedAt;

  test.each([
    'C.n = 1',
    'C.list[0].n++',
    'delete C.list',
    'function later() { C.list.push(1); }',
    '(C as any).list!.sort()',
    'Object.assign(C, {})',
    '[C.n] = [1]',
    'const alias = C; alias.n = 1',
    'const { list } = C; list.pop()',
    'let at; at = C.list; at.length = 0',
    'for (const row of C.list) row.n = 2',
    'C.list.forEach((row) => { row.n = 2; })',
    'C.list.find(Boolean).n = 2',
    'Object.values(C)[0].push(1)',
    '[...C.list][0].n = 2',
    'const add = (list) => list.push(1); add(C.list)',
    'function f(options = C) { options.n = 1; }',
    '(globalThis.x ?? C).n = 1',
  ])('is changed by %s', (code) => expect(changedAt(code)).toBe(3));

  test.each([
    'console.log(C, JSON.stringify(C))',
    '[...C.list].sort()',
    'C.list.filter(Boolean).reverse().push(1)',
    'const copy = { ...C }; copy.n = 1',
    'const { n, ...rest } = C; rest.n = 1',
    'Object.assign({}, C)',
    'let { n } = C.list[0]; n++',
    'const seen = {}; seen[C.list.length] = 1',
    'C.list.reduce((all, row) => { all.push(row); return all; }, [])',
    'function f(C) { C.n = 1; }',
  ])('is not changed by %s', (code) => expect(changedAt(code)).toBe(null));
});

describe('a top-level statement', () => {
  const leftOut = (code: string) =>
    lifted(`import md, { use } from 'md'; import other from 'other'; import fs from 'node:fs';\n${code}`, '[md, fs]')
      .leftOut;

  test.each([
    'md.use(1)',
    'use(1)',
    'await md.init()',
    `import { connect } from 'md'; await connect()`,
    'md.defaults.strict = true',
    'if (process.env.X) md.use(1)',
    'if (process.env.X) perWorker(() => md.use(1))',
    'for (const plugin of []) md.use(plugin)',
    'function setUp() { md.use(1); } setUp()',
    `import 'md/locale/de'`,
  ])('is noted as left out: %s', (code) => expect(leftOut(code)).toMatchObject([{ line: 3 }]));

  test.each([
    'perWorker(() => md.use(1))',
    'console.log(md.parse(1))',
    'const html = md.parse(1)',
    'other.use(md)',
    `import { render } from 'md'; await render(1)`,
    'fs.rmSync("x")',
    'function later() { md.use(1); }',
    `import { isMainThread } from 'node:worker_threads'; if (isMainThread) md.use(1)`,
  ])('is not: %s', (code) => expect(leftOut(code)).toEqual([]));
});

const PROGRAM = `import dayjs from 'dayjs';
import utc from 'dayjs/plugin/utc.js';
import { LRUCache } from 'lru-cache';
import { perWorker, Ractor } from 'manycore';
import { marked } from 'marked';
import { z } from 'zod';

const LIMITS = { cache: { max: 2 }, names: ['a', 'b'], seed: Math.random() };
const order = perWorker((): string[] => []);
perWorker(() => marked.use({ breaks: true }));
perWorker(() => order.push('first'));
const { late, later } = await perWorker(async () => (await 0, order.push('second'), { late: 1, later: 2 }));
await perWorker(async () => void order.push('third', String(late + later)));
perWorker(() => dayjs.extend(utc));
await perWorker(() => import('dayjs/locale/de.js'));
export const User = perWorker(() => z.object({ name: z.enum(LIMITS.names) }));
const cache = perWorker(() => new LRUCache<string, number>(LIMITS.cache));
const unused = perWorker(() => console.log('unused'));

const render = () => [marked.parse('a\\nb'), dayjs.utc(0).locale('de').format('MMMM HH'), User.safeParse({ name: 'c' }).success];
const remember = (key: string) => [...cache.set(key, 1).keys()];
console.log(JSON.stringify({
  data: (await Ractor.spawn(() => LIMITS.seed).value()) === LIMITS.seed,
  here: render(),
  there: await Ractor.spawn(render).value(),
  caches: [
    await Ractor.with({ worker: 0 }).spawn(remember, 'a').value(),
    await Ractor.with({ worker: 0 }).spawn(() => remember('b')).value(),
    await Ractor.with({ worker: 1 }).spawn(remember, 'c').value(),
    cache.size,
  ],
  order: [order, await Ractor.with({ worker: 0 }).spawn(() => order).value()],
}));`;

describe('with zod, marked, dayjs and an LRU cache', () => {
  let results, stdout: string;
  beforeAll(async () => {
    const finished = await runRegistered({ 'main.ts': PROGRAM }, { env: { MANYCORE_MAX_CPU: '2' } });
    [results, stdout] = [resultOf(finished), finished.stdout];
  });

  test('plain data is copied', () => expect(results.data).toBe(true));

  test('a worker gives the same answers', () => {
    const expected = ['<p>a<br>b</p>\n', 'Januar 00', false];
    expect([results.here, results.there]).toEqual([expected, expected]);
  });

  test("a worker's bodies share its cache", () => expect(results.caches).toEqual([['a'], ['b', 'a'], ['c'], 0]));

  test('set-up runs once, in source order', () => {
    const expected = ['first', 'second', 'third', '3'];
    expect(results.order).toEqual([expected, expected]);
  });

  test('a constant that no body reaches is not made again', () => expect(stdout.match(/unused/g)).toHaveLength(1));
});

test('set-up that is left out is reported once, and the advice works', async () => {
  const main = `import { perWorker, Ractor } from 'manycore';
    import { marked } from 'marked';
    marked.use({ breaks: true });
    await Ractor.spawn(() => 1).join();
    console.error('unaffected');
    await Ractor.spawn(() => marked.parse('')).join();
    console.log(JSON.stringify(await Ractor.spawn(() => marked.parse('a\\nb')).value()));`;
  const { stderr } = await runRegistered({ 'main.mjs': main });
  expect(stderr).toMatch(/^unaffected\nmanycore: \S*main\.mjs:3: `marked\.use\(.*\n$/);
  const [, written, advised] = /`(.*?)`.*?`(.*?)`/.exec(stderr)!;
  const mended = main.replace(written, advised).replace(`console.error('unaffected');`, '');
  expect(resultOf(await runRegistered({ 'main.mjs': mended }))).toBe('<p>a<br>b</p>\n');
});

test('one IsolationError names all that is refused, and points to perWorker', async () => {
  const main = `import { perWorker, Pool } from 'manycore';
    let hits = 0;
    const cache = new Map();
    const rows = [];
    rows.push(1);
    let level = 1;
    perWorker(() => level);
    const count = () => hits++;
    function start(size) { return new Pool(() => [count(), cache, rows, size]); }
    try { start(1); } catch (error) { console.log(JSON.stringify(String(error))); }`;
  const message = resultOf(await runRegistered({ 'main.mjs': main })) as string;
  const named = Array.from(message.matchAll(/"(\w+)" \(\S+:(\d+)\)/g), ([, name, line]) => [name, Number(line)]);
  expect(named).toEqual(['size', 'hits', 'cache', 'rows', 'level'].map((name) => [name, lineOf(main, name)]));
  expect(message).toMatch(/^IsolationError: [^]*line 5 changes it[^]*perWorker\(\(\) =>/);
});

test('set-up that fails is tried again, and what succeeded is not', async () => {
  const main = `import { isMainThread } from 'node:worker_threads';
    import { perWorker, Ractor } from 'manycore';
    const tries = perWorker(() => ({ plain: 0, awaited: 0 }));
    perWorker(() => { if (!isMainThread && ++tries.plain < 2) throw new Error('plain'); });
    await perWorker(async () => { if (!isMainThread && ++tries.awaited < 2) throw new Error('awaited'); });
    const attempt = () => Ractor.with({ worker: 0 }).spawn(() => tries).value();
    const results = [];
    for (let i = 0; i < 3; i++) results.push(await attempt().catch((error) => (error.cause ?? error).message));
    console.log(JSON.stringify(results));`;
  const finished = await runRegistered({ 'main.mjs': main }, { env: { MANYCORE_MAX_CPU: '1' } });
  expect(resultOf(finished)).toEqual(['plain', 'awaited', { plain: 2, awaited: 2 }]);
});

test('a worker that both lifts a file and imports it makes each perWorker call once', async () => {
  const store = `import { perWorker, Ractor } from 'manycore';
    perWorker(() => (globalThis.runs = (globalThis.runs ?? 0) + 1));
    export const seen = perWorker(() => new Set());
    export const add = (worker) => Ractor.with({ worker }).spawn(() => void seen.add(1)).join();`;
  const main = `import { Ractor } from 'manycore';
    import { add, seen } from './store.mjs';
    const look = (worker) => Ractor.with({ worker }).spawn(() => [seen.size, globalThis.runs]).value();
    for (const step of [() => add(0), () => look(1), () => add(1)]) await step();
    console.log(JSON.stringify([await look(0), await look(1)]));`;
  const finished = await runRegistered({ 'main.mjs': main, 'store.mjs': store }, { env: { MANYCORE_MAX_CPU: '2' } });
  expect(resultOf(finished)).toEqual([
    [1, 1],
    [1, 1],
  ]);
});

test('parsed arguments and carried storages go along, also with a body given to with()', async () => {
  const main = `import { AsyncLocalStorage } from 'node:async_hooks';
    import { parseArgs } from 'node:util';
    import { carry, perWorker, Pool } from 'manycore';
    const options = parseArgs({ args: ['--size=2'], strict: false });
    const user = carry('user', new AsyncLocalStorage());
    const trace = perWorker(() => new AsyncLocalStorage());
    carry('trace', trace);
    const pool = new Pool(() => [options.values.size, 'toString' in options.values]);
    const body = () => [user.getStore(), trace.getStore()];
    const maker = { with: (options) => new Pool(options.body) };
    const stores = await user.run('ada', () => trace.run(7, () => maker.with({ body }).run()));
    console.log(JSON.stringify([await pool.run(), stores]));`;
  expect(resultOf(await runRegistered({ 'main.mjs': main }))).toEqual([
    ['2', false],
    ['ada', 7],
  ]);
});

test('an ES module may declare require and __dirname for itself', async () => {
  const main = `import { createRequire } from 'node:module';
    import { dirname } from 'node:path';
    import { fileURLToPath } from 'node:url';
    import { Pool } from 'manycore';
    const __dirname = dirname(fileURLToPath(import.meta.url));
    const require = createRequire(import.meta.url);
    const dayjs = require('dayjs');
    const [folder, year] = await new Pool(() => [__dirname, dayjs('2020-05-05').year()]).run();
    console.log(JSON.stringify([folder === __dirname, year]));`;
  expect(resultOf(await runRegistered({ 'main.mjs': main }))).toEqual([true, 2020]);
});
