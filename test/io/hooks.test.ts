import { Queue, sleep, Thread, timeout, TimeoutError } from 'manycore';
import { IO, IOBuffer, type IoHooks, UNIXSocket, withIoScheduler } from 'manycore/io';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { closeAll, errorOf, FLOOD, parked, pattern, scratchFiles, until } from './support.js';

const file = scratchFiles();
let reader: IO;
let writer: IO;
beforeEach(() => void ([reader, writer] = UNIXSocket.pair()));
afterEach(() => closeAll(reader, writer));

test('hooks see the I/O of the work and its threads, and of nothing else', async () => {
  const seen: string[] = [];
  const hooks: IoHooks = {
    *read(io, buffer, minLength, next) {
      const count = yield* next();
      seen.push(`read ${minLength} ${buffer.getString(0, count)} ${io === reader} ${buffer.locked}`);
      return count;
    },
    async write(io, buffer, minLength, next) {
      seen.push(`write ${minLength} ${buffer.getString()} ${buffer.readonly}`);
      return await next(io, buffer, minLength);
    },
  };
  const result = await withIoScheduler(hooks, function* () {
    yield* writer.write('abc');
    return yield* Thread.spawn(() => reader.read(3)).value();
  });
  await writer.write('plain');
  expect([String(result), String(await reader.read(5))]).toEqual(['abc', 'plain']);
  expect(seen).toEqual(['write 3 abc true', 'read 3 abc true true']);
});

test('a hook can stand in for the system, and its buffer is invalid afterwards', async () => {
  const pieces = ['li', 'ne\nrest', ''];
  let kept!: IOBuffer;
  const read: IoHooks['read'] = (_io, buffer) => {
    expect(() => buffer.free()).toThrow(/locked/);
    return (kept = buffer).copy(pieces.shift()!);
  };
  const texts = await withIoScheduler({ read }, async () => [await reader.gets(), await reader.readText()]);
  expect([texts, kept.valid]).toEqual([['line\n', 'rest'], false]);
  expect(() => kept.getString()).toThrow(/hook that has returned/);
});

test('a hook can change the bytes, with its own calls on the same IO, of a file too', async () => {
  const path = file();
  const hooks: IoHooks = {
    write: (io, buffer) => io.write(buffer.getString().slice(0, 2).toUpperCase()),
    *read(io, buffer) {
      return buffer.copy(String((yield* io.readPartial(2)) ?? '').replace('C', '\n'));
    },
  };
  const lines = await withIoScheduler(hooks, function* () {
    const output = yield* IO.open(path, 'w');
    void output.write('abc');
    void output.write('de');
    yield* output.close();
    const input = yield* IO.open(path);
    const both = [yield* input.gets(), yield* input.gets()];
    yield* input.close();
    return both;
  });
  expect(lines).toEqual(['AB\n', 'DE']);
});

test('the wait hook is called whenever an operation would wait', async () => {
  const directions = new Set<string>();
  const wait: IoHooks['wait'] = (_io, direction, next) => (directions.add(direction), next());
  const size = await withIoScheduler({ wait }, function* () {
    const reading = Thread.spawn(() => reader.read());
    yield* Thread.pass();
    void writer.write(pattern(FLOOD));
    yield* writer.close();
    return (yield* reading.value()).length;
  });
  expect([size, [...directions]]).toEqual([FLOOD, ['readable', 'writable']]);
  expect(await withIoScheduler({ wait: () => sleep(1) }, reader.waitReadable())).toBeUndefined();
});

test('what a cancelled hook had read is not lost', async () => {
  const gate = new Queue();
  const read: IoHooks['read'] = function* (_io, _buffer, _minLength, next) {
    const count = yield* next();
    yield* gate.pop();
    return count;
  };
  await writer.write('kept\n');
  const thread = Thread.spawn(() => withIoScheduler({ read }, reader.gets()));
  await until(() => gate.numWaiting === 1);
  thread.kill();
  await thread.join();
  expect(await errorOf(timeout(5, withIoScheduler({ read }, reader.gets())))).toBeInstanceOf(TimeoutError);
  expect(await reader.gets()).toBe('kept\n');
});

test('a close interrupts a hook, whatever it waits for', async () => {
  const thread = Thread.spawn(() => errorOf(withIoScheduler({ read: () => new Queue<number>().pop() }, reader.gets())));
  await parked(thread);
  await reader.close();
  expect(await thread.value()).toMatchObject({ message: 'stream closed in another thread' });
});

test("a hook's error, or a bad result, goes to the caller", async () => {
  const failure = new Error('mine');
  expect(await errorOf(withIoScheduler({ read: () => Promise.reject(failure) }, reader.gets()))).toBe(failure);
  expect(String(await errorOf(withIoScheduler({ read: () => 5 }, reader.read(1))))).toMatch(/from 0 to 1, not 5/);
  expect(String(await errorOf(withIoScheduler({ write: () => 0 }, () => writer.write('x'))))).toMatch(/from 1 to 1/);
  expect(() => withIoScheduler({ read: 1 as never }, () => {})).toThrow(/must be a function/);
});
