// Runs one contender of one row. With a process to itself, it shares no heap, compiled code or async hooks with its
// rivals, and the CPU time of the process is its own.
import { pathToFileURL } from 'node:url';
import { contendersOf, describeRow } from './definition.mjs';
import { Stopwatch } from './stopwatch.mjs';

let contender;
let stopwatch;

async function load(file) {
  const { default: rows } = await import(pathToFileURL(file).href);
  if (typeof rows !== 'object' || rows === null) throw new TypeError(`${file} must export default an object of rows`);
  return rows;
}

const requests = {
  async describe({ file }) {
    return Object.entries(await load(file)).map(([id, row]) => describeRow(id, row));
  },

  async setUp({ file, id, name, setting, quick }) {
    const row = (await load(file))[id];
    const { setup, bestOf } = contendersOf(row).find((each) => each.name === name);
    contender = await (setting ? bestOf[setting] : setup)({ quick });
    if (typeof contender?.run === 'function') stopwatch = new Stopwatch(contender, row.batch);
    else if (typeof contender?.measure !== 'function') {
      throw new TypeError('a set-up must return { run(count) } or { measure() }; see bench/README.md');
    }
    return stopwatch !== undefined;
  },

  warmUp: (ms) => stopwatch?.warmUp(ms),

  async round(ms) {
    if (stopwatch) return stopwatch.round(ms);
    const measured = await contender.measure();
    const round = typeof measured === 'number' ? { value: measured } : measured;
    if (!Number.isFinite(round?.value)) throw new TypeError('measure() must give a finite number, or { value }');
    return round;
  },

  tail: (ms) => stopwatch?.tail(ms),

  async close() {
    await contender?.close?.();
  },
};

process.on('disconnect', () => process.exit(1));
process.on('message', async ({ request, argument }) => {
  try {
    process.send({ value: await requests[request](argument) });
  } catch (error) {
    process.send({ error: String(error?.stack ?? error) });
  }
});
