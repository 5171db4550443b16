import * as Comlink from 'comlink';
import { ClosedError, entry, KilledError, Ractor, RemoteError, WorkerLostError } from 'manycore';
import { endpoint } from 'manycore/comlink';
import { expect, test } from 'vitest';
import { errorOf, range } from '../support/common.js';
import { runProgram } from '../support/program.js';
import { useRuntime } from '../support/workers.js';

useRuntime();

const body = (name = 'default') => entry(new URL('./fixtures/exposed.mjs', import.meta.url), name);

function open(name?: string) {
  const ractor = Ractor.spawn(body(name));
  return { ractor, remote: Comlink.wrap(endpoint(ractor)) };
}

test('fields, setters, classes, proxies, transfers and handlers work', async () => {
  Comlink.transferHandlers.set('url', {
    canHandle: (value) => value instanceof URL,
    serialize: (url: URL) => [url.href, []],
    deserialize: (href: string) => new URL(href),
  });
  const { ractor, remote } = open();
  remote.doubled = 4;
  expect([await remote.field, await remote.id()]).toEqual([8, ractor.id]);
  const counter = await new remote.Counter();
  expect([await counter.add(2), await counter.count]).toEqual([2, 2]);
  expect(await remote.call(Comlink.proxy((n) => n + 1))).toBe(21);
  const bytes = new Uint8Array([1, 2, 3]);
  expect([...(await remote.reverse(Comlink.transfer(bytes, [bytes.buffer])))]).toEqual([3, 2, 1]);
  expect(bytes.length).toBe(0);
  expect(await remote.host(new URL('file://server/share'))).toBe('server');
  class Point {
    x = 1;
  }
  expect(await remote.echo(new Point())).toStrictEqual({ x: 1 });
  await expect(remote.fail()).rejects.toMatchObject({ name: 'RangeError', message: 'no' });
  await expect(remote.unsendable()).rejects.toThrow('Unserializable return value');
  await expect(remote.echo(() => {})).rejects.toMatchObject({ name: 'DataCloneError' });
  ractor.kill();
});

test.each([
  ['is killed', KilledError, ({ ractor }) => ractor.kill()],
  ['returns', ClosedError, ({ ractor }) => ractor.send('return')],
  ['fails', RemoteError, ({ ractor }) => ractor.send('fail')],
  ['loses its worker', WorkerLostError, ({ remote }) => void remote.crash().catch(() => {})],
])('when the Ractor %s, calls in flight and later ones reject', async (_, Class, end) => {
  const opened = open('untilTold');
  const { remote } = opened;
  const counter = await new remote.Counter();
  const inFlight = [errorOf(remote.never()), errorOf(counter.never())];
  end(opened);
  expect(await inFlight[0]).toBeInstanceOf(Class);
  expect([Class, ClosedError]).toContain((await inFlight[1]).constructor);
  expect(await errorOf(remote.echo(1))).toBeInstanceOf(Class);
  expect(await errorOf(counter.add(1))).toBeInstanceOf(Class);
  expect(await errorOf(Comlink.wrap(endpoint(opened.ractor))())).toBeInstanceOf(Class);
});

test('a call to a Ractor that ends without exposing anything rejects', async () => {
  const ractor = Ractor.spawn(() => Ractor.receive());
  const call = errorOf(Comlink.wrap(endpoint(ractor))());
  ractor.send('mine');
  expect(await call).toBeInstanceOf(ClosedError);
  expect(await ractor.value()).toBe('mine');
  expect(() => endpoint(undefined)).toThrow(/takes a Ractor/);
});

test('callers share a Ractor, which ends when the last has released its proxy', async () => {
  const { ractor, remote } = open();
  const callers = range(3).map((i) => Ractor.spawn(body('asCaller'), ractor, i));
  expect(await Promise.all(callers.map((caller) => caller.value()))).toEqual([0, 1, 2]);
  const other = Comlink.wrap(endpoint(ractor));
  await other.echo(0);
  remote[Comlink.releaseProxy]();
  expect(await other.echo('still')).toBe('still');
  other[Comlink.releaseProxy]();
  await ractor.join();
});

test('once its last proxy is released, a Ractor that goes on must be spawned again', async () => {
  const ractor = Ractor.spawn(body('untilTold'));
  const end = endpoint(ractor);
  Comlink.wrap(end)[Comlink.releaseProxy]();
  await expect(Comlink.wrap(end).echo(1)).rejects.toThrow(/spawn (it|the Ractor) again/);
  await expect(Comlink.wrap(end).echo(1)).rejects.toThrow('or else spawn the Ractor again');
  await expect(Comlink.wrap(endpoint(ractor)).echo(1)).rejects.toThrow('spawn it again');
  const again = open('untilTold');
  expect(await again.remote.echo(1)).toBe(1);
  for (const each of [ractor, again.ractor]) each.kill();
});

test('both ends can expose and wrap', async () => {
  const ractor = Ractor.spawn(body('bothWays'));
  const end = endpoint(ractor);
  Comlink.expose((n) => 2 * n, end);
  expect(await Comlink.wrap<(n: number) => number>(end)(5)).toBe(11);
  ractor.kill();
});

test('an inline body can use it, and neither an idle nor a killed Ractor holds the process', async () => {
  const source = `
    import * as Comlink from 'comlink';
    import { Ractor } from 'manycore';
    import { endpoint } from 'manycore/comlink';
    async function body() {
      const { expose } = await import('comlink');
      expose({ call: (fn) => fn(), one: 1 }, endpoint());
    }
    const [idle, killed] = [Ractor.spawn(body), Ractor.spawn(body)];
    console.log(await Comlink.wrap(endpoint(idle)).one, await Comlink.wrap(endpoint(killed)).call(Comlink.proxy(() => 2)));
    killed.kill();`;
  expect(await runProgram(source, { timeLimit: 20_000 })).toMatchObject({ code: 0, stdout: '1 2\n', stderr: '' });
});
