import { expect, test } from 'vitest';
import { runProgram } from '../support/program.js';

const PRELUDE = `
  import { addressNotes, countDown, Counted, countUp, releaseOrphansBy, releaseUndelivered, subjectOf } from '#runtime/memory/ledger';
  import { region } from '#runtime/memory/regions';
  const counts = new Int32Array(1);
  const subject = subjectOf(Counted.Cell, 0);
  const take = (times) => { while (times-- > 0) countUp(subject, counts, 0); };
  const drop = (times) => { while (times-- > 0) countDown(subject, counts, 0); };
  const words = new Int32Array(region('ledger'));
  const notesInUse = () => words.filter((word, at) => at >= 16 && at % 4 === 0 && word !== 0).length;
`;

test('the ledger grows with the references that there are at once, not with all there have been', async () => {
  const { stdout, stderr } = await runProgram(`${PRELUDE}
    take(10_000);
    for (let i = 0; i < 1e6; i++) take(1), drop(1);
    console.log(notesInUse(), words.findLastIndex((word) => word !== 0) < 4 * 40_000);`);
  expect(stdout, stderr).toBe('10000 true\n');
});

test('a full ledger leaves references unrecorded, keeps their count, and records again once it has room', async () => {
  const { stdout, stderr } = await runProgram(`${PRELUDE}
    take(4.5e6);
    console.log(counts[0], notesInUse() === words.length / 4 - 4);
    drop(4.5e6);
    console.log(counts[0], notesInUse());
    for (let i = 0; i < 1.1e6; i++) take(1), drop(1);
    take(2);
    releaseOrphansBy(Counted.Cell, () => drop(1));
    addressNotes([subject], 99);
    releaseUndelivered(99);
    console.log(counts[0], notesInUse());`);
  expect(stdout, stderr).toBe('4500000 true\n0 0\n1 1\n');
});
