import { AsyncLocalStorage } from 'node:async_hooks';
import { blocking, callback, carry, entry, Pool, Ractor, UnsendableError } from 'manycore';
import { profileGvl } from 'manycore/inspect';
import { expect, test } from 'vitest';
import { collect, errorOf, range } from '../support/common.js';
import { runProgram } from '../support/program.js';
import { useRuntime } from '../support/workers.js';

useRuntime();

const FILE = new URL('./fixtures/request.mjs', import.meta.url);
const body = (name: string) => entry(FILE, name);
const request = carry('request', new AsyncLocalStorage());

test.each(['plain', 'later', 'thread'])('each call of a %s body sees its own store, or none', async (name) => {
  await using pool = new Pool(body(name));
  await using served = await request.run('constructor', () => Ractor.serve(body('Service')));
  expect(await served.started()).toBe('constructor');
  const stores = range(20).map((id) => (id % 3 === 2 ? undefined : { id }));
  const check = async (call) =>
    expect(await Promise.all(stores.map((store) => request.run(store, call)))).toEqual(stores);
  await check(() => pool.run());
  await check(() => served[name]());
  await check(() => Ractor.spawn(body(name)).value());
  expect(await request.run('native', () => blocking(body(name)))).toBe('native');
  expect(await blocking(body(name))).toBeUndefined();
  // An observer gives every call its thread before it runs.
  const profiler = profileGvl();
  await check(() => pool.run());
  await profiler.stop();
});

test('a stream and a map carry the store that they were made in', async () => {
  await using streams = new Pool(body('items'));
  await using pool = new Pool(body('plain'));
  await using served = await Ractor.serve(body('Service'));
  const made = request.run(7, () => [streams.stream(), served.items(), pool.map(range(20))]);
  expect(await request.run(8, () => Promise.all(made.map(collect)))).toEqual([[7, 7], [7, 7], Array(20).fill(7)]);
});

test('it follows through any depth, also through code that does not carry it', async () => {
  expect(await request.run('deep', () => Ractor.spawn(body('inSpawn')).value())).toBe('deep');
  const seen = request.run('maker', () => callback(() => request.getStore()));
  const relay = () => Ractor.with({ dedicated: true }).spawn((seen) => seen(), seen);
  expect(await request.run('caller', relay).value()).toBe('caller');
  expect(await relay().value()).toBeUndefined();
});

test('the call that first imports the storage sees its store', async () => {
  await using pool = new Pool(async (url) => (await import(url)).request.getStore(), {
    dedicated: true,
    concurrency: 1,
  });
  for (const store of ['first', undefined, 'third'])
    expect(await request.run(store, () => pool.run(FILE.href))).toBe(store);
});

test('a store that cannot be sent fails the call by its name', async () => {
  await using pool = new Pool((...args) => args);
  const error = await errorOf(request.run({ log() {} }, () => pool.run(1)));
  expect(error).toBeInstanceOf(UnsendableError);
  expect(error.message).toMatch(/carry\(\) sends as "request".*plain data.*store\.log/);
  expect(await request.run({ id: 1 }, () => pool.run(1))).toEqual([1]);
  expect(() => carry(request as never, request)).toThrow(/takes a name/);
  expect(() => carry('name', {} as never)).toThrow(/takes an AsyncLocalStorage/);
});

test("an OpenTelemetry span in a pool call is the child of the caller's", async () => {
  const file = JSON.stringify(new URL('./fixtures/tracing.mjs', import.meta.url));
  const { stdout, stderr } = await runProgram(`
    import { entry, Pool } from 'manycore';
    import { tracer } from ${file};
    const pool = new Pool(entry(${file}), { concurrency: 1 });
    const traced = await tracer.startActiveSpan('caller', async (span) => [span.spanContext(), await pool.run()]);
    console.log(JSON.stringify([...traced, await pool.run()]));`);
  expect(stderr).toBe('');
  const [caller, child, alone] = JSON.parse(stdout);
  expect(child).toEqual({ traceId: caller.traceId, parent: caller.spanId });
  expect(alone.parent).toBeUndefined();
  expect(alone.traceId).not.toBe(caller.traceId);
});
