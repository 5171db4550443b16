// Until V8 has compiled it, a call costs what it executes. So its length is counted, in every thread and in Node too.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runCommand, withFiles } from '../support/program.js';
import { outsideProgram } from '../support/outside.js';

const CALLS = 1000;
/** The limits are for Node 20. Until 24, its successors enter an async context by two more functions of their own. */
const ADDED_BY_NODE = /^v2[23]\./.test(process.version) ? 2 : 0;

// Both sides are slower than a spin, and call no function for that. Otherwise some calls would be on a streak and some not,
// and the functions of both ways would add up.
const NEVER_WOKEN = 'const word = new Int32Array(new SharedArrayBuffer(4));';
const PAUSE = 'Atomics.wait(word, 0, 0, 0.12);';

// Each takeCoverage() writes the counts since the last, so a thread's second file covers the counted calls alone.
const BODIES = `
  import { takeCoverage } from 'node:v8';
  ${NEVER_WOKEN}
  export default function echo(value) {
    ${PAUSE}
    if (value === null) takeCoverage();
    return value;
  }
  export class Echo {
    echo = echo;
  }`;

const programWith = (setUp) => `
  import { takeCoverage } from 'node:v8';
  import { entry, Pool, Ractor } from 'manycore';
  const bodies = new URL('./bodies.mjs', import.meta.url);
  const message = { id: 77, action: 'rotate', labels: ['x', 'y'], angle: 2.5 };
  ${NEVER_WOKEN}
  ${setUp}
  for (const count of [200, ${CALLS}]) {
    for (let i = 0; i < count; i++) {
      ${PAUSE}
      await target[method](message);
    }
    await target[method](null);
    takeCoverage();
  }
  process.exit();`;

/** How often each function ran for one call. Those that ran for few of the calls are not on the path. */
function pathIn(folder) {
  const filesByThread = groupByThread(readdirSync(folder).sort());
  const runs = new Map();
  for (const [, counted] of filesByThread.values()) {
    for (const { url, functions } of JSON.parse(readFileSync(join(folder, counted), 'utf8')).result) {
      for (const { functionName, ranges } of functions) {
        const name = `${functionName} at ${url}:${ranges[0].startOffset}`;
        runs.set(name, (runs.get(name) ?? 0) + ranges[0].count / CALLS);
      }
    }
  }
  expect(filesByThread.size).toBe(2);
  return [...runs].filter(([, count]) => count >= 0.25);
}

function groupByThread(files) {
  const groups = new Map();
  for (const file of files) {
    const thread = file.split('-').at(-1);
    groups.set(thread, [...(groups.get(thread) ?? []), file]);
  }
  return groups;
}

test.skipIf(process.platform !== 'linux' || !outsideProgram('taskset', 'apt-get install util-linux')).each([
  ['pool', 240, 110, `const target = new Pool(entry(bodies), { concurrency: 1 }), method = 'run';`],
  ['served', 260, 120, `const target = await Ractor.serve(entry(bodies, 'Echo')), method = 'echo';`],
])('a %s call makes at most %i calls, of %i functions', (_kind, mostCalls, mostFunctions, setUp) =>
  withFiles({ 'bodies.mjs': BODIES, 'main.mjs': programWith(setUp) }, async (dir) => {
    // On one CPU nothing spins, so every call takes the longer way, by the doorbell.
    const [, cpu] = /Cpus_allowed_list:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'));
    // Writing the code cache would count too.
    const env = { NODE_V8_COVERAGE: join(dir, 'counts'), MANYCORE_NO_CACHE: '1' };
    const { code, stderr } = await runCommand('taskset', ['-c', cpu, process.execPath, join(dir, 'main.mjs')], { env });
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });

    const path = pathIn(env.NODE_V8_COVERAGE);
    const listing = path.map(([name, count]) => `${count.toFixed(1)} ${name}`).join('\n');
    expect(listing).toMatch(/^1\.0 echo at/m);
    expect(path.length, listing).toBeLessThanOrEqual(mostFunctions + ADDED_BY_NODE);
    expect(
      path.reduce((sum, [, count]) => sum + count, 0),
      listing,
    ).toBeLessThanOrEqual(mostCalls);
  }),
);
