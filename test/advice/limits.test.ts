// The hard limits. Where it would take gigabytes or thousands of workers to reach one, most of the room is marked as taken.
import { IO, IOBuffer } from 'manycore/io';
import { constants } from 'node:buffer';
import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { scratchFiles } from '../io/support.js';
import { runCommand, runProgram, withFiles } from '../support/program.js';
import { advises } from './follow.js';

const file = scratchFiles();

const HEAD = `import { entry, Pool, Port, Ractor, sleep } from 'manycore';
  const attempt = async (work) => { try { return await work(); } catch (error) { return (error.cause ?? error).message; } };
  const dedicated = Ractor.with({ dedicated: true });`;

async function linesOf(source: string, options?: Parameters<typeof runProgram>[1]) {
  const { code, stdout, stderr } = await runProgram(`${HEAD}\n${source}`, { timeLimit: 30_000, ...options });
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  return stdout.trimEnd().split('\n');
}

const naming = (advice: string) => expect.stringContaining(advice);

describe.skipIf(process.platform !== 'linux')('under ulimit -d', () => {
  /** The limit is `megabytes` above what Node takes by itself, which varies with its version. */
  async function outputUnder(megabytes: number, source: string) {
    const { stdout: status } = await runProgram(
      `console.log(process.getBuiltinModule('fs').readFileSync('/proc/self/status', 'utf8'))`,
    );
    const limit = Number(/VmData:\s*(\d+)/.exec(status)![1]) + megabytes * 1024;
    // Without workers, whose needs vary far more.
    const env = { MANYCORE_MN_THREADS: '1', MANYCORE_MAX_CPU: '1' };
    const script = `ulimit -c 0; ulimit -d ${limit}; exec "$0" main.mjs`;
    const { stdout, stderr } = await withFiles({ 'main.mjs': `${HEAD}\n${source}` }, (cwd) =>
      runCommand('sh', ['-c', script, process.execPath], { cwd, env, timeLimit: 30_000 }),
    );
    return (stdout + stderr).trimEnd().split('\n');
  }

  test('shared memory that cannot be had comes with a higher limit', async () => {
    const source = `import { IO } from 'manycore/io';
      try { console.log(IO.pipe().length); } catch (error) { console.log(error.message); }`;
    expect(await outputUnder(70, source)).toEqual([naming("raise the process's limit (ulimit -d")]);
    expect(await outputUnder(400, source)).toEqual(['2']);
  });

  test('there is room for a Ractor again once others have ended, or the limit is higher', async () => {
    const source = `import { CELLS_USED, cellWords, MAX_CELLS } from '#runtime/memory/cells';
      cellWords[CELLS_USED] = Math.min(MAX_CELLS, 1 << 18) - 64;
      const ractors = [];
      console.log(await attempt(() => { while (ractors.length < 100) ractors.push(Ractor.spawn(() => Ractor.receive())); return 'room'; }));
      for (const ractor of ractors) ractor.send(0);
      await Promise.all(ractors.splice(0).map((ractor) => ractor.join()));
      console.log(await Ractor.spawn(() => 'ran').value());`;
    expect(await outputUnder(450, source)).toEqual([expect.stringMatching(/let Ractors end.*ulimit -d/), 'ran']);
    expect(await outputUnder(2000, source)).toEqual(['room', 'ran']);
  });
});

test('at the limit of workers, a Ractor shares one, or waits for a dedicated one to end', async () => {
  const lines = await linesOf(`import { MAX_NODES, nodeBase, nodeWords, OCCUPANT } from '#runtime/memory/nodes';
    await Ractor.spawn(() => {}).join();
    const first = dedicated.spawn(() => Ractor.receive());
    for (let slot = 1; slot < MAX_NODES; slot++) nodeWords[nodeBase(slot) + OCCUPANT] ||= -1;
    const another = () => attempt(() => dedicated.spawn(() => 'dedicated').value());
    console.log(await another());
    console.log(await Ractor.spawn(() => 'shared').value());
    first.send(0);
    await first.join();
    let outcome;
    while ((outcome = await another()) !== 'dedicated') await sleep(5);
    console.log(outcome);`);
  expect(lines).toEqual([naming('let dedicated Ractors end, or share workers'), 'shared', 'dedicated']);
});

test('when the memory for links is used up, fewer workers will do', async () => {
  const lines = await linesOf(`import { ringWords } from '#runtime/links/ring-arena';
    const WORDS_CUT = 1;
    const port = new Port();
    const first = dedicated.spawn(async (port) => { port.send(0); await Ractor.receive(); }, port);
    await port.receive();
    ringWords[WORDS_CUT] = 1 << 26;
    const another = () => attempt(() => dedicated.spawn(() => 'ran').value());
    console.log(await another());
    first.send(0);
    await first.join();
    let outcome;
    while ((outcome = await another()) !== 'ran') await sleep(5);
    console.log(outcome);`);
  expect(lines).toEqual([naming('run fewer workers'), 'ran']);
});

test('when too many workers use manycore/io, a dedicated one ends', async () => {
  const lines = await linesOf(`import { table } from '#io/descriptors/own-row';
    const port = new Port();
    const usesIo = async (port) => {
      const ends = (await import('manycore/io')).IO.pipe();
      if (port) await (port.send(0), Ractor.receive());
      return ends.length;
    };
    const first = dedicated.spawn(usesIo, port);
    await port.receive();
    for (let row = 0; row < table.rows; row++) table.words[table.rowBase(row)] ||= -1;
    const another = () => attempt(() => dedicated.spawn(usesIo).value());
    console.log(await another());
    first.send(0);
    await first.join();
    let outcome;
    while ((outcome = await another()) !== 2) await sleep(5);
    console.log(outcome);`);
  expect(lines).toEqual([naming('use fewer dedicated ones'), '2']);
});

/** Leaves 16 KB of the 64 MB for bodies. */
const FILL_TEXT = `import { region } from '#runtime/memory/regions';
  new Int32Array(region('text'), 0, 1)[0] = (1 << 24) - (1 << 14) - 4096;`;

test('bodies that were generated for each value become one that takes an argument', async () => {
  const lines = await linesOf(`${FILL_TEXT}
    const total = async (spawn) => { let sum = 0; for (let n = 0; n < 300; n++) sum += await spawn(n).value(); return sum; };
    const same = (n) => Ractor.spawn((given) => given, n);
    await same(0).join();
    console.log(await attempt(() => total((n) => Ractor.spawn(new Function('return ' + n)))));
    console.log(await total(same));`);
  expect(lines).toEqual([naming('pass what varies as arguments'), '44850']);
});

test('a lifted body for which there is no room goes in a module', async () => {
  const body = `() => '${'x'.repeat(20_000)}'.length`;
  const lines = await linesOf(
    `${FILL_TEXT}
    const base = () => 0;
    console.log(await attempt(() => Ractor.spawn(${body} + base()).value()));
    console.log(await Ractor.spawn(entry(new URL('large.mjs', import.meta.url))).value());`,
    { flags: ['--import', 'manycore/register'], files: { 'large.mjs': `export default ${body};` } },
  );
  expect(lines).toEqual([naming('Use entry() for large ones'), '20000']);
});

// From Node 22 on, a buffer may be larger than any file.
test.skipIf(constants.MAX_LENGTH > 2 ** 32)('a file that is too large for a buffer is mapped in parts', async () => {
  const path = file('');
  fs.truncateSync(path, constants.MAX_LENGTH);
  fs.appendFileSync(path, 'end');
  await using io = await IO.open(path);
  await advises('map a part at a time', () => IOBuffer.map(io));
  expect(IOBuffer.map(io, { offset: constants.MAX_LENGTH, size: 3 }).getString()).toBe('end');
});
