import { dump } from 'manycore/inspect';
import { expect, test } from 'vitest';
import { answerOf, lineOf, ODD_NAME } from './support/helpers.js';

interface Line {
  type: string;
  id: number | string;
  name?: string;
  waits: { for: string; on: { type: string; id: number | string }[] }[];
  [detail: string]: unknown;
}

function parse(text: string) {
  const lines = text
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line) as Line);
  const named = (name: string): Line => lines.find((line) => line.name === name)!;
  const awaitedBy = (name: string): Line[] =>
    named(name).waits[0].on.map(({ type, id }) => lines.find((line) => line.type === type && line.id === id)!);
  return { lines, named, awaitedBy, ofType: (type: string) => lines.filter((line) => line.type === type) };
}

test('lists every Ractor, thread, port, lock and descriptor, with what each waits for', async () => {
  const source = `
    const { IO } = await import('manycore/io');
    const { select, SharedMutex } = await import('manycore');
    const start = (name, body) => Thread.with({ name, daemon: true }).spawn(body);
    const [mutex, spare, shared, queue] = [new Mutex(), new Mutex(), new SharedMutex(), new Queue()];
    const [full, unread] = [new Port({ capacity: 1 }), new Port()];
    const [reader, writer] = IO.pipe();
    full.send(0);
    for (const n of [1, 2, 3]) unread.send(n);
    const ractor = Ractor.with({ name: ODD_NAME, worker: 1 }).spawn(function* (full) {
      Thread.current.name = 'receiver';
      const putter = Thread.with({ name: 'putter' }).spawn(function* () { yield* full.put(1); });
      while (putter.status !== 'waiting') yield* sleep(1);
      Ractor.main.send(0);
      yield* Ractor.receive();
    }, full);
    start('holder', function* () { yield* shared.lock(); yield* mutex.synchronize(sleep()); });
    await until(() => mutex.locked);
    start('locker', function* locker() { yield* timeout(60000, mutex.lock()); }); // here
    start('sharer', function* () { yield* shared.lock(); });
    start('reader', async () => { await reader.read(1); });
    start('chooser', function* () { yield* select([queue, ractor]); });
    await Ractor.receive();
    await until(() => Thread.list().slice(1).every((thread) => thread.status === 'waiting'));
    const text = await dump({ output: 'dump.jsonl' });
    answer({ text, saved: fs.readFileSync('dump.jsonl', 'utf8'), fd: reader.fd, kept: [spare.locked, unread.closed, writer.closed] });
  `;
  const { text, saved, fd } = await answerOf(source);
  const { lines, named, awaitedBy, ofType } = parse(text);
  expect(saved).toBe(text);
  for (const character of ['\x1b', '\u2028', '<']) expect(text).not.toContain(character);
  expect(lines[0]).toMatchObject({ type: 'dump', version: 1 });
  expect(ofType('worker')).toMatchObject([{ id: -1 }, { id: 1, answered: true }]);
  expect(ofType('ractor')).toMatchObject([{ id: 1 }, { name: ODD_NAME, worker: 1, waitedOnBy: [named('chooser').id] }]);
  expect(
    ofType('thread')
      .map((thread) => thread.name)
      .sort()
      .join(' '),
  ).toBe('chooser holder locker main putter reader receiver sharer');

  expect(named('locker')).toMatchObject({
    status: 'waiting',
    frames: [expect.stringContaining(`:${lineOf(source, '// here')}:`)],
  });
  const [mutex] = awaitedBy('locker');
  const [shared] = awaitedBy('sharer');
  expect(mutex).toMatchObject({
    type: 'lock',
    kind: 'Mutex',
    owner: named('holder').id,
    waitedOnBy: [named('locker').id],
  });
  expect(shared).toMatchObject({ type: 'lock', kind: 'SharedMutex', locked: true, owner: named('holder').id });
  expect(named('holder').holds).toEqual([mutex, shared].map(({ type, id }) => ({ type, id })));
  expect(named('holder').waits).toEqual([{ for: expect.stringContaining('sleep'), on: [] }]);
  expect(ofType('lock').filter((lock) => !lock.locked)).toHaveLength(1);

  expect(awaitedBy('receiver')).toMatchObject([{ type: 'port', default: true, ractor: named(ODD_NAME).id }]);
  expect(awaitedBy('putter')).toMatchObject([{ type: 'port', ractor: 1, capacity: 1, queued: 1 }]);
  expect(
    ofType('port')
      .map((port) => port.queued)
      .sort(),
  ).toEqual([0, 0, 1, 3]);
  expect(awaitedBy('chooser').map((line) => line.type)).toEqual(['queue', 'ractor']);
  expect(awaitedBy('reader')).toMatchObject([{ type: 'descriptor', fd }]);
  expect(ofType('descriptor')).toHaveLength(2);
});

test('since keeps only what was created after an earlier dump, which may itself have had a since', async () => {
  const texts: string[] = await answerOf(`
    const kept = [];
    async function create(name) {
      kept.push(new Mutex(), new Port(), Thread.with({ name }).spawn(() => sleep()));
      Ractor.with({ name }).spawn(function* () { Ractor.main.send(0); yield* Ractor.receive(); });
      await Ractor.receive();
    }
    await create('old');
    const first = await dump();
    kept[0].tryLock();
    await create('new');
    const second = await dump({ since: first });
    answer([second, await dump({ since: second })]);
  `);
  const [second, third] = texts.map(parse);
  expect(
    second.lines
      .map((line) => line.type)
      .sort()
      .join(' '),
  ).toBe('dump lock port port ractor thread thread');
  expect(second.lines.flatMap((line) => line.name ?? [])).toEqual(['new', 'new']);
  expect(third.lines.map((line) => line.type)).toEqual(['dump']);
});

test('changes nothing that it looks at', async () => {
  const { events, results, dumps } = await answerOf(`
    const { addThreadHook } = await import('manycore/inspect');
    const [queue, port] = [new Queue(), new Port()];
    port.send('unread');
    const thread = Thread.spawn(function* () { return yield* queue.pop(); });
    const ractor = Ractor.spawn(function* () { Ractor.main.send(0); return yield* Ractor.receive(); });
    await Ractor.receive();
    await until(() => ractor.status === 'waiting');
    const events = [];
    const remove = addThreadHook(['started', 'ready', 'resumed', 'suspended', 'exited'], ({ type }) => events.push(type));
    const dumps = [await dump({ idle: false }), await dump({ idle: false })];
    await dump();
    remove();
    queue.push('item');
    ractor.send('mail');
    answer({ events, dumps, results: [await thread.value(), await ractor.value(), await port.receive()] });
  `);
  expect([events, results]).toEqual([[], ['item', 'mail', 'unread']]);
  const [first, second] = (dumps as string[]).map((text) =>
    parse(text).lines.filter((line) => /thread|port/.test(line.type)),
  );
  expect(second).toEqual(first);
});

test('reports a stuck worker, and still lists its Ractors', async () => {
  const text = await answerOf(`
    const { release } = await stick({ worker: 0, name: 'glue' });
    answer(await Ractor.with({ worker: 1 }).spawn(() => dump({ idle: false })).value());
    await release();
  `);
  const { ofType, named } = parse(text);
  expect(ofType('worker').filter((worker) => !worker.answered)).toMatchObject([
    { id: 0, state: 'stuck', running: { ractor: { name: 'glue' } } },
  ]);
  expect(named('glue')).toMatchObject({ type: 'ractor', status: 'running', worker: 0 });
});

test('refuses a since that is no dump of this process', async () => {
  const text = await dump({ idle: false });
  await expect(dump({ since: 'dump.jsonl' })).rejects.toThrow(/text of an earlier dump/);
  await expect(dump({ since: text.replace('"version":1', '"version":2') })).rejects.toThrow(
    /version 2, which is newer/,
  );
  await expect(dump({ since: text.replace('"pid":', '"pid":9') })).rejects.toThrow(/comes from process/);
  await expect(dump({ output: 1 as never })).rejects.toThrow(/path of a file/);
});
