// What nobody can reach is freed. Collection has no event, so they poll, and a leak shows as a hang.
import { describe, expect, test } from 'vitest';
import { runProgram } from '../support/program.js';

const PRELUDE = `
  import { blocking, callback, config, configure, makeShareable, move, Pool, Port, Ractor, registerClass, shutdown, sleep, timeout } from 'manycore';
  import { liveWorkers } from '#runtime/memory/nodes';
  import { CELL_WORDS, cellWords, FIRST_CELL, FLAGS } from '#runtime/memory/cells';
  import { cellsEnd } from '#runtime/memory/cell-pool';
  import * as nodes from '#runtime/memory/nodes';

  const until = async (test) => { while (!test()) await sleep(2); };
  const collect = async () => { await sleep(1); globalThis.gc(); await sleep(1); };
  async function collectUntil(test) {
    do {
      await collect();
      for (const worker of [0, 1]) await Ractor.with({ worker }).spawn(collect).join();
    } while (!(await test()));
  }
  function cellsInUse() {
    let count = 0;
    for (let cell = FIRST_CELL; cell < cellsEnd(); cell++) if (cellWords[cell * CELL_WORDS + FLAGS] !== 0) count++;
    return count;
  }
  async function leavesNoCells(round) {
    for (let i = 0; i < 30; i++) await round();
    await collectUntil(() => cellsInUse() < 8);
    console.log('freed');
  }
`;

async function outputOf(source: string): Promise<string> {
  const options = { flags: ['--expose-gc'], env: { RUBY_MAX_CPU: '2' }, timeLimit: 90_000 };
  const { stdout, stderr, code } = await runProgram(PRELUDE + source, options);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  return stdout.trim();
}

const ROUNDS = {
  'a result that names its own Ractor': `await Ractor.spawn(() => ({ who: Ractor.current })).value();`,
  'a port that a cancelled put waited for': `
    const port = new Port({ capacity: 1 });
    port.send(0);
    await Ractor.spawn((port) => timeout(1, port.put(1)).catch(() => {}), port).join();`,
  'an unopened message in a dropped port': `
    globalThis.Parcel ??= class Parcel {};
    registerClass(Parcel);
    new Port().send([new Parcel(), new Port()]);`,
  'a disposed object and a disposed callback that hold each other': `
    const served = await Ractor.serve(class { subscribe(listener) { this.listener = listener; } });
    const listener = callback(() => served);
    await served.subscribe(listener);
    listener[Symbol.dispose]();
    await served[Symbol.asyncDispose]();`,
  'a killed object that holds its own proxy': `
    const served = await Ractor.serve(class { keep(self) { this.self = self; } });
    await served.keep(served);
    Ractor.of(served).kill();
    await Ractor.of(served).join();`,
  'a Ractor that keeps a pool in its local storage': `
    await Ractor.spawn((port) => {
      Ractor.local.set('pool', [new Pool(() => {}), port]);
    }, new Port()).join();`,
};

describe('the cells are freed of', () => {
  test.each(Object.entries(ROUNDS))('%s', async (_, round) => {
    expect(await outputOf(`await leavesNoCells(async () => { ${round} });`)).toBe('freed');
  });
});

test('a result that names its own Ractor stays right for as long as it can be asked for', async () => {
  const source = `
    const ractor = Ractor.spawn(() => [Ractor.current]);
    await ractor.join();
    const { ownedHandles } = await import('#ractor/placement/endpoint');
    const isHeldWeakly = () => !ownedHandles.has(ractor.cell);
    for (let i = 0; i < 2; i++) {
      await collectUntil(isHeldWeakly);
      console.log(await Ractor.spawn(async (other) => (await other.value())[0] === other, ractor).value());
    }
    await collectUntil(isHeldWeakly);
    console.log((await ractor.value())[0] === ractor);`;
  expect(await outputOf(source)).toBe('true\ntrue\ntrue');
});

test("a Ractor's own port is collected after a cancelled put", async () => {
  const source = `
    console.log(await Ractor.spawn(async () => {
      const message = await (async () => {
        const [port, message] = [new Port({ capacity: 1 }), {}];
        port.send(message);
        await timeout(1, port.put(1)).catch(() => {});
        return new WeakRef(port.mailbox);
      })();
      do await sleep(1), globalThis.gc(); while (message.deref());
      return 'freed';
    }).value());`;
  expect(await outputOf(source)).toBe('freed');
});

describe('a dedicated worker ends with its Ractor', () => {
  test.each([
    ['after a cancelled put', '(port) => timeout(1, port.put(1)).catch(() => {})'],
    ['although that monitored one that lives on', '(_, other) => void other.monitor(new Port())'],
  ])('%s', async (_, body) => {
    const source = `
      const port = new Port({ capacity: 1 });
      port.send(0);
      const other = Ractor.with({ daemon: true }).spawn(() => Ractor.receive());
      await Ractor.with({ dedicated: true }).spawn(${body}, port, other).join();
      await until(() => liveWorkers().length === 1);
      console.log(other.status === 'done');`;
    expect(await outputOf(source)).toBe('false');
  });
});

test('closed monitor ports do not pile up, and open ones are still told', async () => {
  const source = `
    const ractor = Ractor.spawn(() => Ractor.receive());
    const open = new Port();
    ractor.monitor(open);
    for (let i = 0; i < 1000; i++) {
      const port = new Port();
      ractor.monitor(port);
      port.close();
    }
    console.log(ractor.monitors.size <= 16);
    ractor.send(0);
    console.log((await open.receive())[1]);`;
  expect(await outputOf(source)).toBe('true\nexited');
});

test('watchers that have died do not pile up', async () => {
  const source = `
    const ractor = Ractor.spawn(() => Ractor.receive());
    for (let i = 0; i < 4; i++) {
      await Ractor.with({ dedicated: true }).spawn((other) => void other.monitor(new Port()), ractor).join();
      await until(() => liveWorkers().length === 1);
    }
    const count = async () => {
      const { localRactors } = await import('#ractor/ractor/local-ractor');
      return [...localRactors.values()].map(({ watchers }) => watchers?.size ?? 0);
    };
    const onItsWorker = await Ractor.with({ worker: ractor.worker }).spawn(count).value();
    console.log(Math.max(ractor.watchers?.size ?? 0, ...onItsWorker));
    ractor.send(0);`;
  expect(await outputOf(source)).toBe('1');
});

test("a blocking call's release counts although the cellOwner dies while it is relayed", async () => {
  const [STARTED, GO, RELEASED, RECOVERED] = [1, 2, 3, 4];
  const source = `
    const { referencesTo } = await import('#runtime/links/cell-references');
    const { supervised } = await import('#runtime/workers/supervisor');
    const step = new Int32Array(new SharedArrayBuffer(4));
    Ractor.with({ worker: 0, daemon: true }).spawn(() => (Ractor.main.send(new Port()), Ractor.receive())).monitor(new Port());
    const port = await Ractor.receive();
    const [cellOwner] = liveWorkers();
    const caller = Ractor.with({ worker: 1 }).spawn(async (step, cell) => {
      const call = blocking(async (step, cell) => {
        const { releaseCell, retainCell } = await import('#runtime/links/cell-references');
        for (let i = 0; i < 100; i++) retainCell(cell);
        Atomics.store(step, 0, ${STARTED});
        Atomics.wait(step, 0, ${STARTED});
        for (let i = 0; i < 100; i++) releaseCell(cell);
        Atomics.store(step, 0, ${RELEASED});
      }, step, cell);
      while (step[0] !== ${STARTED}) await sleep(2);
      Atomics.store(step, 0, ${GO});
      Atomics.notify(step, 0);
      for (let seen; (seen = Atomics.load(step, 0)) !== ${RECOVERED}; ) Atomics.wait(step, 0, seen);
      await call;
    }, step, port.cell);
    await until(() => step[0] === ${RELEASED});
    await supervised.get(cellOwner).worker.terminate();
    await until(() => !nodes.isAlive(cellOwner));
    Atomics.store(step, 0, ${RECOVERED});
    Atomics.notify(step, 0);
    await caller.join();
    await until(() => referencesTo(port.cell) < 10);
    console.log('released');`;
  expect(await outputOf(source)).toBe('released');
});

test('a profile stops with the worker that started it', async () => {
  const source = `
    const { standingCalls } = await import('#runtime/calls/node-calls');
    const { scheduler } = await import('#runtime/core/state');
    await import('manycore/inspect');
    const before = standingCalls.size;
    await Ractor.with({ dedicated: true }).spawn(async () => void (await import('manycore/inspect')).profileGvl()).join();
    await until(() => liveWorkers().length === 0);
    console.log(standingCalls.size - before, scheduler.observer);`;
  expect(await outputOf(source)).toBe('0 null');
});

test('the shapes of all workers together are bounded', async () => {
  const source = `
    nodes.nodeWords[nodes.SHAPES] = 4090;
    for (const worker of [0, 1]) {
      const rows = await Ractor.with({ worker }).spawn((worker) => Array.from({ length: 1000 }, (_, i) => ({ [\`k\${worker}_\${i % 50}\`]: i })), worker).value();
      console.log(rows[999][\`k\${worker}_49\`], nodes.nodeWords[nodes.SHAPES]);
    }`;
  expect(await outputOf(source)).toBe('999 4096\n999 4096');
});

test('shareable values stay distinct after very many threads have made some', async () => {
  const source = `
    nodes.nodeWords[nodes.SHARE_ID_BLOCKS] = -2;
    const echo = Ractor.spawn(async () => [await Ractor.receive(), await Ractor.receive(), await Ractor.receive()]);
    echo.send(makeShareable([0]));
    echo.send(await blocking(() => makeShareable([1])));
    echo.send(await Ractor.with({ dedicated: true }).spawn(() => makeShareable([2])).value());
    console.log(String(await echo.value()));`;
  expect(await outputOf(source)).toBe('0,1,2');
});

test('a dedicated worker that gets the id of a dead shared one is not taken for it', async () => {
  const source = `
    await Ractor.with({ worker: 0 }).spawn(() => {}).join();
    const [old] = liveWorkers();
    await shutdown();
    nodes.nodeWords[nodes.nodeBase(old) + nodes.OCCUPANTS] = 4096;
    const dedicated = Ractor.with({ dedicated: true }).spawn(() => Ractor.receive());
    console.log(liveWorkers()[0] === old);
    await Ractor.with({ worker: 0 }).spawn(() => {}).join();
    console.log(liveWorkers().length);
    dedicated.send(0);`;
  expect(await outputOf(source)).toBe('true\n2');
});

test('maxCpu is capped at the number of workers that there can be', async () => {
  const source = `
    configure({ maxCpu: 300_000 });
    console.log(config().maxCpu, await Ractor.with({ worker: 4094 }).spawn(() => 'ran').value());`;
  expect(await outputOf(source)).toBe('4095 ran');
});
