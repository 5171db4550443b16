// A descriptor that has never been sent keeps less in shared memory, and a socket makes no buffer until it needs one.
import { Ractor, Thread } from 'manycore';
import { dump } from 'manycore/inspect';
import { type IO, UNIXSocket } from 'manycore/io';
import { expect, test } from 'vitest';
import { closeAll, errorOf, parked } from './support.js';

test('a read that began before the first send is seen, and interrupted by a close on another worker', async () => {
  const [io, peer] = UNIXSocket.pair();
  const reading = Thread.spawn(() => errorOf(io.readPartial(1)));
  await parked(reading);
  const lines = (await dump({ idle: false })).trim().split('\n');
  expect(lines.map((line) => JSON.parse(line)).find(({ fd }) => fd === io.fd)).toMatchObject({ workersUsing: 1 });
  await Ractor.with({ worker: 0 })
    .spawn((io: IO) => io.close(), io)
    .value();
  expect(await reading.value()).toMatchObject({ message: 'stream closed in another thread' });
  await peer.close();
});

test('bytes that readPartial took count in the offset of a later error', async () => {
  const [io, peer] = UNIXSocket.pair();
  await peer.write(Buffer.from([65, 66, 67, 68, 0xff, 10]));
  expect(String(await io.readPartial(3))).toBe('ABC');
  expect(await errorOf(io.gets())).toMatchObject({ code: 'ERR_IO_ENCODING', offset: 4 });
  await closeAll(io, peer);
});
