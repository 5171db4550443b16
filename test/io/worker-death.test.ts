// Wherever a message is when a worker dies, its socket is closed and its port let go. A leak shows as a hang.
import { describe, expect, test } from 'vitest';
import { runProgram } from '../support/program.js';

const files = {
  'never-loads.mjs': `
    process.getBuiltinModule('node:fs').writeFileSync('loading', '');
    await new Promise((resolve) => setTimeout(resolve, 1e6));
    export default () => {};`,
  'bodies.mjs': `
    import { blocking, entry, move, Ractor, sleep } from 'manycore';
    import { UNIXServer } from 'manycore/io';

    const announce = (words, index) => (Atomics.store(words, index, 1), Atomics.notify(words, index));

    /** Reads no link until word 1 is set. */
    export function deaf(words) {
      announce(words, 0);
      Atomics.wait(words, 1, 0);
      return Ractor.receive();
    }

    export const idle = (words) => (announce(words, 0), sleep(1e6));
    export const identity = (value) => value;

    export function forward(words, to, filler, cargo) {
      for (let i = 0; i < filler; i++) to.send('x'.repeat(1000));
      to.send(move(cargo));
      announce(words, 2);
      return sleep(1e6);
    }

    export async function keepResult(words, cargo) {
      globalThis.child = Ractor.with({ worker: 1 }).spawn(entry(import.meta.url, 'identity'), move(cargo));
      await globalThis.child.join();
      await idle(words);
    }

    export const block = (cargo) => blocking(entry(new URL('./never-loads.mjs', import.meta.url)), move(cargo));

    export async function listen(words, path) {
      globalThis.server = await UNIXServer.listen(path);
      await idle(words);
    }`,
};

const PRELUDE = `
  import { existsSync, rmSync } from 'node:fs';
  import { createServer } from 'node:net';
  import { once } from 'node:events';
  import * as manycore from 'manycore';
  import { UNIXServer, UNIXSocket } from 'manycore/io';
  import { sharedWorker } from '#runtime/workers/membership';
  import { supervised } from '#runtime/workers/supervisor';

  const { blocking, entry, makeShareable, move, Port, Ractor, SharedMutex, sleep, Thread } = manycore;
  setInterval(() => {}, 1000);
  const words = new Int32Array(new SharedArrayBuffer(16));
  const body = (name) => entry(new URL('./bodies.mjs', import.meta.url), name);
  const neverLoads = entry(new URL('./never-loads.mjs', import.meta.url));
  const announced = (index) => Atomics.waitAsync(words, index, 0).value;
  const until = async (test) => { while (!test()) await sleep(2); };
  const loading = () => until(() => existsSync('loading'));
  const terminate = (worker) => supervised.get(sharedWorker(worker)).worker.terminate();
  const hear = () => (Atomics.store(words, 1, 1), Atomics.notify(words, 1));
  function on(worker, run, ...args) {
    const ractor = Ractor.with({ worker }).spawn(typeof run === 'string' ? body(run) : run, ...args);
    ractor.join().catch(() => {});
    return ractor;
  }
  async function started(worker, name) {
    const ractor = on(worker, name, words);
    await announced(0);
    return ractor;
  }

  const [near, far] = UNIXSocket.pair();
  const port = new Port();
  const cargo = [near, port];
`;

async function outputOf(source: string): Promise<string> {
  const options = { files, env: { RUBY_MAX_CPU: '2' }, timeLimit: 60_000 };
  const { stdout, stderr, code } = await runProgram(`${PRELUDE}${source}\nprocess.exit();`, options);
  expect(code, stderr).toBe(0);
  return stdout.trim();
}

/** More than a link's rings hold. */
const FILLER = 1500;

const PLACES = {
  'among the arguments of a Ractor that has yet to start': `
    on(0, neverLoads, move(cargo));
    await loading();
    await terminate(0);`,
  'in the mail of a Ractor that has yet to start': `
    on(0, neverLoads).send(move(cargo));
    await loading();
    await on(0, 'identity', 0).join();
    await terminate(0);`,
  'unopened in a mailbox': `
    class Parcel {}
    manycore.registerClass(Parcel);
    (await started(0, 'idle')).send([new Parcel(), move(cargo)]);
    await on(0, 'identity', 0).join();
    await terminate(0);`,
  'unread in a ring': `
    (await started(0, 'deaf')).send(move(cargo));
    await terminate(0);`,
  'unread, and too large for a ring': `
    (await started(0, 'deaf')).send([Array(100_000).fill(0.5), move(cargo)]);
    await terminate(0);`,
  'unread, beside a handle that holds shared memory': `
    (await started(0, 'deaf')).send([new SharedMutex(), move(cargo)]);
    await terminate(0);`,
  'waiting for room in the ring to the worker that dies': `
    const deaf = await started(0, 'deaf');
    for (let i = 0; i < ${FILLER}; i++) deaf.send('x'.repeat(1000));
    deaf.send(move(cargo));
    await terminate(0);`,
  'waiting for room in a ring from the worker that dies': `
    on(0, 'forward', words, await started(1, 'deaf'), ${FILLER}, move(cargo));
    await announced(2);
    await terminate(0);
    hear();`,
  'between two workers that die, the sender first': `
    on(0, 'forward', words, await started(1, 'deaf'), 0, move(cargo));
    await announced(2);
    await terminate(0);
    await terminate(1);`,
  'between two workers that die, the receiver first': `
    on(0, 'forward', words, await started(1, 'deaf'), 0, move(cargo));
    await announced(2);
    words[0] = 0;
    await started(0, 'deaf');
    await terminate(1);
    await terminate(0);`,
  'in a result that the worker keeps': `
    on(0, 'keepResult', words, move(cargo));
    await announced(0);
    await terminate(0);
    await terminate(1);`,
  'among the arguments of a blocking call that the worker has made': `
    on(0, 'block', move(cargo));
    await loading();
    await terminate(0);`,
  'among the arguments of a blocking call that is cancelled': `
    const caller = Thread.spawn(() => blocking(neverLoads, move(cargo)));
    await loading();
    caller.kill();`,
};

describe('a moved socket is closed, and a port let go, if its message is lost', () => {
  test.each(Object.entries(PLACES))('%s', async (_, place) => {
    const check = `
      console.log(await far.readPartial(1));
      await until(() => port.cell === 0);`;
    expect(await outputOf(place + check)).toBe('null');
  });
});

test('a port in a shareable value is let go with the worker that had a copy', async () => {
  const source = `
    const idle = await started(0, 'idle');
    idle.send(makeShareable({ port }));
    await on(0, 'identity', 0).join();
    await terminate(0);
    console.log(port.cell);`;
  expect(await outputOf(source)).toBe('0');
});

describe('what others still need stays open', () => {
  test('a socket that the sender kept', async () => {
    const source = `
      on(0, neverLoads, cargo).send(cargo);
      await loading();
      await terminate(0);
      await near.write('kept\\n');
      console.log(await far.gets());`;
    expect(await outputOf(source)).toBe('kept');
  });

  test('a socket in a message that outlives its sender', async () => {
    const source = `
      const receiver = on(1, async (words) => {
        Atomics.store(words, 0, 1);
        Atomics.notify(words, 0);
        Atomics.wait(words, 1, 0);
        const [socket, port] = await Ractor.receive();
        await socket.write('arrived\\n');
        port.send('too');
      }, words);
      await announced(0);
      on(0, 'forward', words, receiver, 0, move(cargo));
      await announced(2);
      await terminate(0);
      hear();
      console.log((await far.gets()).trim(), await port.receive(), await far.readPartial(1));`;
    expect(await outputOf(source)).toBe('arrived too null');
  });
});

describe('the file of a UNIX server', () => {
  test('is removed if its holder dies, so that another can listen there', async () => {
    const source = `
      on(0, 'listen', words, 'held.sock');
      await announced(0);
      await terminate(0);
      console.log((await UNIXServer.listen('held.sock')).path);`;
    expect(await outputOf(source)).toBe('held.sock');
  });

  test('is removed if its message is lost', async () => {
    const source = `
      (await started(0, 'deaf')).send(move(await UNIXServer.listen('sent.sock')));
      await terminate(0);
      console.log(existsSync('sent.sock'));`;
    expect(await outputOf(source)).toBe('false');
  });

  test("is left if it is another server's by then", async () => {
    const source = `
      on(0, 'listen', words, 'taken.sock');
      await announced(0);
      rmSync('taken.sock');
      await once(createServer().listen('taken.sock'), 'listening');
      await terminate(0);
      console.log(existsSync('taken.sock'));`;
    expect(await outputOf(source)).toBe('true');
  });
});

test('no descriptor is left by workers that are terminated while they make, send and close sockets', async () => {
  const churn = `
    import { move, Ractor } from 'manycore';
    import { IO, TCPServer, TCPSocket, UNIXSocket } from 'manycore/io';
    export default async function (words, sink) {
      const server = await TCPServer.listen();
      for (let round = 0; ; round++) {
        const [[a, b], [c, d]] = [UNIXSocket.pair(), IO.pipe()];
        const [e, f] = await Promise.all([TCPSocket.connect({ port: server.port }), server.accept()]);
        await sink.put([move(a), b, move(c)]);
        for (const io of [b, d, e, f]) await io.close();
        if (round === 3) Atomics.store(words, 0, 1), Atomics.notify(words, 0);
      }
    }`;
  const source = `
    import { readdirSync, readlinkSync } from 'node:fs';
    const target = (fd) => { try { return readlinkSync('/proc/self/fd/' + fd); } catch { return ''; } };
    const count = () => readdirSync('/dev/fd').filter((fd) => !target(fd).startsWith('/')).length;
    const counts = new Set();
    for (let death = 0; death < 20; death++) {
      words[0] = 0;
      const sink = new Port({ capacity: 64 });
      const draining = (async () => { for await (const ios of sink) for (const io of ios) await io.close(); })();
      on(0, entry(new URL('./churn.mjs', import.meta.url)), words, sink);
      await announced(0);
      await terminate(0);
      sink.end();
      await draining;
      counts.add(count());
    }
    console.log(counts.size, [...counts]);
    process.exit();`;
  const { stdout, stderr } = await runProgram(PRELUDE + source, { files: { ...files, 'churn.mjs': churn } });
  expect(stdout, stderr).toMatch(/^1 /);
}, 180_000);
