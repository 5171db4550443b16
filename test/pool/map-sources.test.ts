// A map whose source is quiet: it waits for an item that may never come.
import { getEventListeners, once } from 'node:events';
import { createServer, request } from 'node:http';
import { Duplex, PassThrough, Readable } from 'node:stream';
import { Pool, Queue } from 'manycore';
import { describe, expect, test } from 'vitest';
import { collect } from '../support/common.js';
import { failureOf, useRuntime } from '../support/workers.js';

useRuntime();

const echo = (item) => item;

/** Each has one item, and no end. */
const SOURCES = {
  'a Node stream'() {
    const items = new PassThrough({ objectMode: true });
    items.write('first');
    return { items, closed: new Promise((resolve) => items.on('close', resolve)) };
  },
  'a web stream'() {
    let cancel;
    const closed = new Promise((resolve) => (cancel = resolve));
    return { items: new ReadableStream({ start: (controller) => controller.enqueue('first'), cancel }), closed };
  },
  'a Queue': () => ({ items: new Queue(['first']), closed: null }),
  'an async generator': () => ({
    items: (async function* () {
      yield 'first';
      await new Promise(() => {});
    })(),
    closed: null,
  }),
};

describe.each(Object.entries(SOURCES))('a map that waits for %s', (_name, open) => {
  test('is ended by its signal, and closes what it can', async () => {
    await using pool = new Pool(echo);
    const controller = new AbortController();
    const { items, closed } = open();
    const results = pool.with({ signal: controller.signal }).map(items);
    expect(await results.next()).toEqual({ done: false, value: 'first' });
    const failure = failureOf(results.next());
    controller.abort(new RangeError('enough'));
    expect((await failure).name).toBe('RangeError');
    await closed;
    expect([(await results.next()).done, getEventListeners(controller.signal, 'abort')]).toEqual([true, []]);
  });

  test('lets go of it and of the signal when the loop is left', async () => {
    await using pool = new Pool(echo);
    const { signal } = new AbortController();
    const { items, closed } = open();
    for await (const _ of pool.with({ signal }).map(items)) break;
    await closed;
    expect(getEventListeners(signal, 'abort')).toEqual([]);
  });
});

test('a web stream is unlocked at its end, and its error comes after its items', async () => {
  await using pool = new Pool(echo);
  const filled = (items) =>
    new ReadableStream({
      start(controller) {
        for (const item of items) controller.enqueue(item);
        controller.close();
      },
    });
  for (const make of [filled, (items) => ReadableStream.from(items)]) {
    for (const items of [[], [1, 2, 3]]) {
      const stream = make(items);
      expect([await collect(pool.map(stream)), stream.locked]).toEqual([items, false]);
    }
  }
  const results = pool.map(
    ReadableStream.from(
      (function* () {
        yield 1;
        throw new RangeError('broken');
      })(),
    ),
  );
  expect([(await results.next()).value, (await failureOf(results.next())).name]).toEqual([1, 'RangeError']);
});

test('a socket, and a stream with an iterator of its own, are left to that iterator', async () => {
  await using pool = new Pool(echo);
  const socket = new Duplex({ objectMode: true, read() {} });
  const custom = new Readable({ objectMode: true, read() {} });
  custom[Symbol.asyncIterator] = () => custom.iterator({ destroyOnReturn: false });
  for (const stream of [socket, custom]) {
    stream.push('first');
    for await (const _ of pool.map(stream)) break;
    expect(stream.destroyed).toBe(false);
  }
});

test('a server that leaves the map of a request can still reply', async () => {
  await using pool = new Pool(echo);
  const server = createServer(async (incoming, reply) => {
    for await (const _ of pool.map(incoming)) break;
    reply.writeHead(413).end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const upload = request({ host: '127.0.0.1', port: server.address().port, method: 'POST' });
  upload.write('the first of many');
  const [response] = await once(upload, 'response');
  upload.destroy();
  server.close();
  expect(response.statusCode).toBe(413);
});
