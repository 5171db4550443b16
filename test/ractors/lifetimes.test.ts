import { expect, test } from 'vitest';
import { runProgram } from '../support/program.js';

test('100,000 dropped Ractors and reply ports are freed, with their unread messages and timed-out waits', async () => {
  const { stdout, stderr } = await runProgram(
    `
    import { readdirSync } from 'node:fs';
    import { configure, Port, Ractor, timeout } from 'manycore';
    import { CELL_WORDS, cellWords, FIRST_CELL, FLAGS } from '#runtime/memory/cells';
    import { cellsEnd } from '#runtime/memory/cell-pool';

    configure({ stuckAfter: Infinity });
    const collect = async () => { globalThis.gc(); await new Promise(setImmediate); globalThis.gc(); return process.memoryUsage().heapUsed; };
    function cellsInUse() {
      let count = 0;
      for (let cell = FIRST_CELL; cell < cellsEnd(); cell++) if (cellWords[cell * CELL_WORDS + FLAGS] !== 0) count++;
      return count;
    }
    async function batch() {
      await Promise.all(Array.from({ length: 1000 }, async (_, i) => {
        const reply = new Port();
        const ractor = Ractor.spawn((reply) => { reply.send([Ractor.current, new Port()]); reply.send('unread'); return reply; }, reply);
        await reply.receive();
        if (i % 10 === 0) await timeout(1, new Port().receive()).catch(() => {});
        await ractor.join();
      }));
    }
    async function collectEverywhere() {
      let heap = await collect();
      for (const worker of [0, 1]) heap += await Ractor.with({ worker }).spawn(collect).value();
      return heap;
    }
    async function round() {
      for (let i = 0; i < 25; i++) await batch();
      // Each collection frees handles whose release lets the next one free more. The heap counts only after the last.
      for (let tries = 0; tries < 100 && cellsInUse() > 10; tries++) await collectEverywhere();
      await collectEverywhere();
      const heap = await collectEverywhere();
      return { heap, cells: cellsInUse(), reach: cellsEnd(), fds: readdirSync('/dev/fd').length };
    }
    console.log(JSON.stringify([await round(), await round(), await round(), await round()]));`,
    { flags: ['--expose-gc'], env: { RUBY_MAX_CPU: '2' }, timeLimit: 170_000 },
  );
  expect(stderr).toBe('');
  const [first, , , last] = JSON.parse(stdout);
  expect(last.cells).toBeLessThanOrEqual(10);
  expect(last.reach).toBeLessThan(100_000);
  expect(last.fds).toBe(first.fds);
  expect(last.heap - first.heap).toBeLessThan(8e6);
}, 180_000);

test('at the limit of cells a spawn is refused by name, and its arguments stay whole', async () => {
  const { stdout } = await runProgram(`
    import { move, Ractor } from 'manycore';
    import { CELLS_USED, cellWords, MAX_CELLS } from '#runtime/memory/cells';
    cellWords[CELLS_USED] = MAX_CELLS - 64;
    const ractors = Array.from({ length: 64 }, () => Ractor.spawn(() => Ractor.receive()));
    const bytes = new Uint8Array(8);
    try { Ractor.spawn(() => {}, move(bytes)); } catch (error) { console.log(error.name, error.message.split(':')[0], bytes.length); }
    ractors[0].send(0);
    await ractors[0].join();
    console.log(await Ractor.spawn(() => 'room again').value());`);
  expect(stdout).toBe('RactorError the limit of 2097152 live Ractors and shared ports is reached 8\nroom again\n');
});

test("workers that end together release each other's ports", async () => {
  const { stdout } = await runProgram(`
    import { Port, Ractor } from 'manycore';
    import { liveWorkers } from '#runtime/memory/nodes';
    import { onNodeLost } from '#runtime/workers/membership';
    import { CellFlag, FIRST_CELL, flagsOf } from '#runtime/memory/cells';
    import { cellsEnd } from '#runtime/memory/cell-pool';
    const swap = function* (gate) {
      const peer = yield* Ractor.receive();
      peer.send(Array.from({ length: 100 }, () => new Port()));
      globalThis.ports = yield* Ractor.receive();
      // The second ends in the ordinary way, while the first never reads its links again.
      if (Atomics.add(gate, 0, 1) === 0) {
        Atomics.wait(gate, 1, 0);
        process.reallyExit(1);
      }
    };
    const gate = new Int32Array(new SharedArrayBuffer(8));
    const [a, b] = [0, 1].map(() => Ractor.with({ dedicated: true }).spawn(swap, gate));
    for (const [ractor, peer] of [[a, b], [b, a]]) {
      ractor.monitor(new Port());
      ractor.send(peer);
    }
    await new Promise((resolve) =>
      onNodeLost(() => {
        Atomics.store(gate, 1, 1);
        Atomics.notify(gate, 1);
        if (liveWorkers().length === 0) resolve();
      }),
    );
    let ports = 0;
    for (let cell = FIRST_CELL; cell < cellsEnd(); cell++) if (flagsOf(cell) & CellFlag.Port) ports++;
    console.log(ports);`);
  expect(stdout).toBe('0\n');
});
