// What becomes of the writes, puts, streams and sockets that a Ractor or a call leaves behind.
import { describe, expect, test } from 'vitest';
import { runProgram } from '../support/program.js';

/** More than a socket holds. */
const FLOOD = 3_000_000;

const PRELUDE = `
  import { blocking, move, Pool, Port, Ractor, registerClass, shutdown, sleep, Thread, timeout } from 'manycore';
  import { UNIXSocket } from 'manycore/io';
  import { liveWorkers } from '#runtime/memory/nodes';
  const [socket, peer] = UNIXSocket.pair();
  const until = async (test) => { while (!test()) await sleep(2); };
`;

const finish = (source: string, env = {}) =>
  runProgram(PRELUDE + source, { env: { RUBY_MAX_CPU: '2', ...env }, timeLimit: 60_000 });

async function outputOf(source: string, env = {}): Promise<string> {
  const { stdout, stderr, code } = await finish(source, env);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  return stdout.trim();
}

describe('a stream', () => {
  test('writes all that it has taken when its Ractor returns, and ends the output', async () => {
    const source = `
      await Ractor.spawn((socket) => {
        const stream = socket.toStream();
        for (const chunk of ['a', Buffer.alloc(${FLOOD}), 'b']) stream.write(chunk);
        stream.end('c');
      }, socket).join();
      const bytes = await peer.read();
      console.log(bytes.length, String(bytes.subarray(-2)), socket.closed);`;
    expect(await outputOf(source)).toBe(`${FLOOD + 3} bc false`);
  });

  test.each(['kill', 'failure'])('drops its writes at a %s, so that the process can end', async (ending) => {
    const source = `
      const ractor = Ractor.spawn(function* (socket) {
        socket.toStream().write(Buffer.alloc(${FLOOD}));
        Ractor.main.send('writing');
        throw new Error(yield* Ractor.receive());
      }, move(socket));
      const ended = ractor.join().catch(() => {});
      await Ractor.receive();
      ${ending === 'kill' ? 'ractor.kill()' : "ractor.send('fails')"};
      await ended;
      console.log((await peer.read()).length < ${FLOOD});`;
    expect(await outputOf(source)).toBe('true');
  });

  test('that is idle is destroyed with its Ractor', async () => {
    const source = `
      await Ractor.spawn((socket) => void socket.toStream().on('close', () => Ractor.main.send('close')), move(socket)).join();
      console.log(await Ractor.receive());`;
    expect(await outputOf(source)).toBe('close');
  });
});

describe('a write whose Ractor has ended', () => {
  const FORGET = `await Ractor.spawn((socket) => void socket.write(Buffer.alloc(${FLOOD})), socket).join();`;

  test("is finished by another Ractor's close", async () => {
    const source = `${FORGET}
      const [, bytes] = await Promise.all([socket.close(), peer.read()]);
      console.log(bytes.length);`;
    expect(await outputOf(source)).toBe(`${FLOOD}`);
  });

  test('is dropped, and reported, if that close is cancelled', async () => {
    const { stdout, stderr, code } = await finish(`${FORGET}
      await timeout(1, socket.close()).catch(() => {});
      await socket.close();
      console.log((await peer.read()).length < ${FLOOD});`);
    expect({ stdout, code }).toEqual({ stdout: 'true\n', code: 0 });
    expect(stderr).toContain('stream closed in another thread');
  });

  test('is finished during shutdown()', async () => {
    const source = `${FORGET}
      const [, bytes] = await Promise.all([shutdown(), sleep(100).then(() => peer.read(${FLOOD}))]);
      console.log(bytes.length);`;
    expect(await outputOf(source)).toBe(`${FLOOD}`);
  });

  test('is reported if shutdown() cannot finish it', async () => {
    const { stdout, stderr, code } = await finish(`${FORGET} await shutdown(); console.log(liveWorkers().length);`);
    expect({ stdout, code }).toEqual({ stdout: '0\n', code: 0 });
    expect(stderr).toContain('shutdown() cut short 1 write');
  });
});

describe("a daemon's own worker", () => {
  const spawn = 'Ractor.with({ daemon: true, dedicated: true }).spawn';
  const untilPassive = `
    const { areWorkersPassive } = await import('#runtime/memory/bell');
    await until(areWorkersPassive);`;

  test('finishes its write, and then ends', async () => {
    const source = `
      await ${spawn}((socket) => void socket.write(Buffer.alloc(${FLOOD})), move(socket)).join();
      ${untilPassive}
      console.log((await peer.read()).length);
      await until(() => liveWorkers().length === 0);`;
    expect(await outputOf(source)).toBe(`${FLOOD}`);
  });

  test('finishes its blocking call, and then ends', async () => {
    const source = `
      const words = new Int32Array(new SharedArrayBuffer(8));
      await ${spawn}((words) => void blocking((words) => { Atomics.wait(words, 0, 0); words[1] = 1; }, words), words).join();
      ${untilPassive}
      Atomics.store(words, 0, 1);
      Atomics.notify(words, 0);
      await until(() => liveWorkers().length === 0);
      console.log(Atomics.load(words, 1));`;
    expect(await outputOf(source)).toBe('1');
  });
});

describe.each(['-1', '0', '1'])('a put whose Ractor has ended (mode %s)', (mode) => {
  const env = { RUBY_MN_THREADS: mode };
  const FULL = `const port = new Port({ capacity: 1 }); port.send('first');`;

  test('delivers a socket that works', async () => {
    const source = `${FULL}
      await Ractor.spawn((port, socket) => void port.put(move(socket)), port, move(socket)).join();
      await port.receive();
      await (await port.receive()).write('alive\\n');
      console.log(await peer.gets());`;
    expect(await outputOf(source, env)).toBe('alive');
  });

  test('closes its socket if the port closes', async () => {
    const { stdout } = await finish(
      `${FULL}
      await Ractor.spawn((port, socket) => void port.put(move(socket)).catch(() => {}), port, move(socket)).join();
      port.close();
      console.log(await peer.readPartial(1));`,
      env,
    );
    expect(stdout).toBe('null\n');
  });

  test('is delivered across shutdown(), with the end behind it', async () => {
    const source = `${FULL}
      await Ractor.spawn((port) => { port.put('second'); port.end(); }, port).join();
      await shutdown();
      for await (const item of port) console.log(item);`;
    expect(await outputOf(source, env)).toBe('first\nsecond');
  });
});

describe('a socket in a value that nobody gets is closed at once', () => {
  // A collection would close it too, in the end, so these look at the handles.
  const CHECK = `
    const { descriptors } = await import('#io/descriptors/descriptor');
    console.log(descriptors.size, await peer.readPartial(1));`;

  test('in the late result of a cancelled call', async () => {
    const source = `
      const served = await Ractor.serve(class {
        slow(words, socket) { Atomics.store(words, 0, 1); Atomics.wait(words, 1, 0); return move(socket); }
        ping() {}
      });
      const words = new Int32Array(new SharedArrayBuffer(8));
      const caller = Thread.spawn(() => served.slow(words, move(socket)));
      await until(() => Atomics.load(words, 0) === 1);
      caller.kill();
      await caller.join();
      Atomics.store(words, 1, 1);
      Atomics.notify(words, 1);
      await served.ping();
      ${CHECK}`;
    expect(await outputOf(source)).toBe('1 null');
  });

  test('among the results of a map that is left', async () => {
    const source = `
      const pool = new Pool((item) => (typeof item === 'object' ? move(item) : item), { concurrency: 1 });
      for await (const _ of pool.map([0, move(socket)])) {
        await pool.run(0);
        break;
      }
      ${CHECK}`;
    expect(await outputOf(source)).toBe('1 null');
  });

  const UNREADABLE = (send: string) => `
    await Ractor.spawn((socket) => {
      const outer = 1;
      class OnlyHere { method() { return outer; } }
      registerClass(OnlyHere);
      Ractor.main.send([new OnlyHere(), move(socket)]);
    }, ${send}).join();
    await Ractor.receive().catch((error) => console.log(error.name));`;

  test('in a message that cannot be read', async () => {
    expect(await outputOf(UNREADABLE('move(socket)') + CHECK)).toBe('UnsendableError\n1 null');
  });

  test('but not if the receiver has it anyway', async () => {
    expect(await outputOf(`${UNREADABLE('socket')} console.log(socket.closed);`)).toBe('UnsendableError\nfalse');
  });
});

test('an exit listener can wait for a worker that closes a descriptor', async () => {
  const source = `
    const words = new Int32Array(new SharedArrayBuffer(8));
    const { gateOfNode } = await import('#runtime/memory/termination');
    Ractor.with({ daemon: true }).spawn(async (words, socket) => {
      // Loading the C library and binding its functions does wait at the gate. A read that waits binds the reactor's.
      const [reader, writer] = (await import('manycore/io')).IO.pipe();
      const reading = reader.read(1).then(String);
      await writer.write('x');
      await reading;
      for (const end of [reader, writer]) await end.close();
      Ractor.main.send('ready');
      await Atomics.waitAsync(words, 0, 0).value;
      await socket.close();
      Atomics.store(words, 1, 1);
      Atomics.notify(words, 1);
    }, words, move(socket));
    await Ractor.receive();
    process.on('exit', () => {
      Atomics.store(words, 0, 1);
      Atomics.notify(words, 0);
      Atomics.wait(words, 1, 0);
      // A thread that has waited out a closed gate opens it.
      const { words: gates, at } = gateOfNode(liveWorkers()[0]);
      console.log(gates[at] & 1);
    });
    process.exit();`;
  expect(await outputOf(source)).toBe('1');
});

test('a thread hook never holds off the termination of its worker', async () => {
  const source = `
    console.log(await Ractor.spawn(async (socket) => {
      const { addThreadHook } = await import('manycore/inspect');
      const { ownGates } = await import('#runtime/memory/termination');
      const reader = Thread.spawn(() => socket.readPartial(1).catch(() => {}));
      await Thread.spawn(() => {}).join();
      const gates = new Set();
      addThreadHook(['ready'], () => gates.add(ownGates[0].words[ownGates[0].at]));
      await Thread.spawn(function* () { yield* socket.close(); }).join();
      await reader.join();
      return [...gates];
    }, move(socket)).value());`;
  expect(await outputOf(source)).toBe('[ 0 ]');
});
