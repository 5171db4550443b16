// The README's table: manycore beside piscina, in a fresh process and in a warm one.
import { escape, figuresOf, renderTable } from './figures.mjs';
import { nameOf } from './misses.mjs';

const HEADER = ['Less is better', 'manycore, cold', 'piscina, cold', 'manycore, warm', 'piscina, warm'];

const LINES = [
  { work: 'From start to the first result', cold: 'startup/entry' },
  { work: 'Memory by then', cold: 'startup/memory' },
  { work: 'A small call, one after another', cold: 'cold/pool', warm: 'pool/single' },
  { work: 'The same, 1,000 in flight', warm: 'pool/in-flight' },
  { work: 'The same, one every 10 ms', cold: 'cold/every-10-ms', warm: 'pool-adverse/paced' },
  { work: 'Its CPU time', cold: 'cold/every-10-ms-cpu' },
  { work: 'A task of 50 µs, from 16 callers', cold: 'short-tasks/cold' },
  { work: 'Echo 10,000 records', warm: 'payloads/pool-10000-records' },
  { work: 'Echo 4 MB of bytes', warm: 'payloads/pool-bytes-4mb' },
  { work: 'Long computations', warm: 'ractors/cpu-bound' },
];

export function renderHeadline({ title, rows }, warn) {
  function pairOf(name) {
    if (name === undefined) return ['', ''];
    const row = rows.find((each) => nameOf(each) === name);
    const piscina = row?.peers?.find((peer) => peer.name.startsWith('piscina'));
    if (piscina !== undefined) return [row.ours, piscina].map((contender) => figuresOf(row, contender).median);
    warn(`The README's table leaves out ${name}, which the results for ${title} lack`);
    return ['', ''];
  }
  const lines = LINES.map(({ work, cold, warm }) => [work, ...pairOf(cold), ...pairOf(warm)]);
  const measured = lines.filter((cells) => cells.slice(1).some((cell) => cell !== ''));
  return `${renderTable(HEADER, measured)}\n\n${escape(title)}.`;
}
