// What comes from the network may be anything.
import { frameWriter, Kind, readFrame, VERSION, versionOf } from '#nats/wire/frames';
import { tokenOf } from '#nats/wire/subjects';
import { toWire } from '#runtime/codec/wire';
import fc from 'fast-check';
import { UnreachableError } from 'manycore';
import { describe, expect, test } from 'vitest';
import { errorOf, PATIENTLY, range } from '../support/common.js';
import { connectTo, joinHere, natsServer, startMember, startOffering, startServer } from './support.js';

const STRANGER = 'stranger-0123456';
const frame = frameWriter(STRANGER);
const wire = (value) => toWire(value, { maxBytes: 2 ** 20 });

const number = fc.oneof(fc.nat(4), fc.nat(500), fc.constantFrom(2 ** 31, 2 ** 32 - 1, 2 ** 26));
const polluting = JSON.parse('{ "__proto__": { "polluted": 1 }, "constructor": { "prototype": { "polluted": 1 } } }');
const values = [
  ['echo', polluting],
  ['count', 5],
  ['echo', 1, new Map([['__proto__', 1]])],
  ['echo', new Map([[{}, 1]])],
  [],
  polluting,
  null,
  new Error('made up'),
];
const profiles = [['h', 0, [['tasks', 1]], []], ['h', 0, [['tasks', 1e15]], []], ['h', 0, [null], []], polluting, [[]]];
const body = fc.oneof(
  fc.uint8Array({ maxLength: 40 }),
  fc.constantFrom(...values.map(wire), ...profiles.map((profile) => Buffer.from(JSON.stringify(profile)))),
);
const name = fc.constantFrom('', 'tasks', 'theirs', 'ptasks', 'ptasks', '__proto__', 'x'.repeat(255));
const fields = fc.tuple(fc.nat(Kind.Cancel), number, number, fc.option(number, { freq: 2 }), fc.nat(31), name, body);
/** Frames that are well formed, and mostly give their body's true size. */
const sound = fields.map(([kind, id, a, b, c, name, body]) => frame(kind, id, a, b ?? body.length, c, name, body));
const damaged = fc.tuple(sound, fc.nat(), fc.nat(255), fc.boolean()).map(([bytes, at, byte, isCut]) => {
  bytes[at % bytes.length] = byte;
  return isCut ? bytes.subarray(0, at % bytes.length) : bytes;
});
const anything = fc.oneof(sound, sound, damaged, fc.uint8Array());

test('a frame is read as it was written', () => {
  const property = fc.property(fields, ([kind, id, a, b, c, name, body]) => {
    const read = readFrame(frame(kind, id, a, b ?? 0, c, name, body));
    expect(read).toEqual({ kind, from: STRANGER, id, a, b: b ?? 0, c, name, body: Buffer.from(body) });
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test('any bytes give null, or a frame whose sender can stand in a subject', () => {
  const property = fc.property(anything, (bytes) => /^[\w-]{16}$/.test(readFrame(bytes)?.from ?? STRANGER));
  fc.assert(property, { seed: 2, numRuns: 5000 });
  expect(readFrame(frameWriter('a.>.b 0123456789')(Kind.Bye))).toBeNull();
});

test('no two names have one token', () => {
  const names = [...new Set(fc.sample(fc.string({ unit: 'binary-ascii' }), { seed: 3, numRuns: 1000 }))];
  const tokens = [...names, ...names.map(tokenOf).filter((token) => token.startsWith('_'))].map(tokenOf);
  expect(new Set(tokens).size).toBe(tokens.length);
  expect(tokens.filter((token) => !/^[\w-]{1,64}$/.test(token))).toEqual([]);
});

describe.skipIf(!natsServer)('a member', () => {
  test('outlives any frames, keeps its prototypes, and forgets their calls', async () => {
    const server = await startServer();
    const member = await startOffering(server, { lease: 1000 }, { concurrency: 4 });
    const stranger = await connectTo(server);
    // The stranger offers a name, and so has calls to answer: their ids are among the small numbers.
    stranger.subscribe('manycore.test.call.theirs', { queue: 'pool', callback() {} });
    await stranger.flush();
    await member.run(({ cluster, state }) => {
      state.prototypes = () => [Object, Array, Map, Error].map((Class) => Reflect.ownKeys(Class.prototype).length);
      state.before = { prototypes: state.prototypes(), rss: process.memoryUsage.rss() };
      const theirs = cluster.pool('theirs');
      const calls = Array.from({ length: 500 }, (_, i) =>
        i % 2 === 0 ? theirs.run(i) : theirs.with({ retries: 1 }).stream(i).next(),
      );
      state.calls = Promise.allSettled(calls);
    });
    const subjects = [`to.${member.id}`, `to.${member.id}`, 'all', 'call.tasks', 'want.tasks', `re.${member.id}.1`];
    for (const [i, bytes] of fc.sample(anything, { seed: 4, numRuns: 8000 }).entries()) {
      stranger.publish(`manycore.test.${subjects[i % subjects.length]}`, bytes);
    }
    await stranger.flush();
    await stranger.close();

    expect(await member.run(async ({ state }) => (await state.calls).length)).toBe(500);
    const cluster = await joinHere(server);
    await expect.poll(() => member.run(({ state }) => state.pool.running), PATIENTLY).toBe(0);
    expect(await cluster.pool('tasks').run('echo', 1)).toBe(1);
    const [before, prototypes, rss] = await member.run(({ state }) => [
      state.before,
      state.prototypes(),
      process.memoryUsage.rss(),
    ]);
    expect(prototypes).toEqual(before.prototypes);
    expect(rss - before.rss).toBeLessThan(150e6);
    expect(member.stderr.replaceAll(/^manycore: .* (speaks wire format|is stuck).*\n/gm, '')).toBe('');
  });

  test('tells a member of another version its own, says so, and runs nothing for it', async () => {
    const server = await startServer();
    const member = await startOffering(server);
    const stranger = await connectTo(server);
    const reply = `manycore.test.re.${STRANGER}.1`;
    const replies = stranger.subscribe(reply)[Symbol.asyncIterator]();
    const args = wire(['echo', 1]);
    const call = frame(Kind.Call, 1, 1000, args.length, 0, 'ptasks', args);
    call[2] = VERSION + 1;
    stranger.publish('manycore.test.call.tasks', call, { reply });
    expect(versionOf((await replies.next()).value.data)).toBe(VERSION);
    await expect.poll(() => member.stderr, PATIENTLY).toMatch(/speaks wire format 2, and this one format 1/);
    expect(await member.run(({ state }) => state.pool.completed)).toBe(0);
  });

  test('whose call reaches only another version is told so, and otherwise goes round it', async () => {
    const server = await startServer();
    const stranger = await connectTo(server);
    const callback = (_, message) => message.respond(Uint8Array.of(0x4d, 0x43, VERSION + 1));
    stranger.subscribe('manycore.test.call.tasks', { queue: 'pool', callback });
    stranger.subscribe('manycore.test.want.tasks', { callback });
    await stranger.flush();
    const caller = await startMember(server, { name: 'test' });
    const error = await errorOf(caller.run(({ cluster }) => cluster.pool('tasks').run('echo')));
    expect(error).toMatchObject({ name: UnreachableError.name, message: expect.stringMatching(/another wire format/) });
    await startOffering(server);
    const echoes = await caller.run(
      ({ cluster }, all) => Promise.all(all.map((i) => cluster.pool('tasks').run('echo', i))),
      range(20),
    );
    expect(echoes).toEqual(range(20));
  });
});
