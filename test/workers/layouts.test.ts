import * as cells from '#runtime/memory/cells';
import { expect, test } from 'vitest';
import { runProgram } from '../support/program.js';

test('no two fields of a cell share a word', () => {
  const span = (first: number, count: number) => Array.from({ length: count }, (_, index) => first + index);
  const wide = {
    ID: span(2 * cells.ID, 2),
    RUN_MS: span(2 * cells.RUN_MS, 2),
    NAME: span(cells.NAME, cells.NAME_WORDS),
  };
  // The header's words, sizes, cell numbers, and WORKER, which is a Ractor's use of CAPACITY.
  const notFields = /^(CELLS_USED|FREE_BATCHES|.*_WORDS|.*_CELLS?|residentCell|WORKER)$/;
  const used = Object.entries(cells)
    .filter(([name, value]) => typeof value === 'number' && !notFields.test(name))
    .flatMap(([name, value]) => wide[name] ?? value);
  expect(new Set(used).size).toBe(used.length);
  expect(Math.max(...used)).toBeLessThan(cells.CELL_WORDS);
});

test('a named Ractor shares its GVL with blocking calls, and keeps its name', async () => {
  const { stdout, stderr } = await runProgram(
    `
    import { blocking, Ractor, Thread, withGvl } from 'manycore';
    import { stats } from 'manycore/inspect';
    const ractor = Ractor.with({ name: 'ledger' }).spawn(function* () {
      const busy = Thread.spawn(function* () { for (;;) yield* Thread.pass(); });
      yield* blocking(() => { for (let i = 0; i < 200; i++) withGvl(() => {}); });
      busy.kill();
      return stats().ractors.find(({ id }) => id === Ractor.current.id).name;
    });
    console.log(await ractor.value());`,
    { timeLimit: 60_000 },
  );
  expect(stdout, stderr).toBe('ledger\n');
});

test('workers that come and go do not write the same shared text again', async () => {
  const { stdout, stderr } = await runProgram(`
    import { Port, Ractor } from 'manycore';
    import { region } from '#runtime/memory/regions';
    const used = [];
    for (let i = 0; i < 4; i++) {
      await Ractor.with({ dedicated: true }).spawn(async () => {
        await Ractor.spawn((port) => {}, new Port()).join();
        return Array.from({ length: 20 }, () => ({ recurring: 1, shape: 2 }));
      }).value();
      used.push(new Int32Array(region('text'))[0]);
    }
    console.log(used[0] > 0, used[3] - used[0]);`);
  expect(stdout, stderr).toBe('true 0\n');
});
