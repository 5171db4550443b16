import { describe, expect, test } from 'vitest';
import { runProgram } from '../support/program.js';

const BODIES = `
  import { blocking, entry } from 'manycore';
  import { IOBuffer } from 'manycore/io';
  import { withKoffi } from '#io/system/koffi';

  function announce(words) {
    Atomics.store(words, 0, 1);
    Atomics.notify(words, 0);
  }

  // Nearly all of its time is spent where a termination would abort the process.
  export function bind(words) {
    for (let round = 0; ; round++) {
      withKoffi(({ load }) => {
        const host = load(null);
        words[1]++;
        if (round === 1) announce(words);
        for (let i = 0; i < 500; i++) host.func('int uv_fileno(void *, void *)');
        words[1]--;
      });
    }
  }

  export function map(words) {
    for (let round = 0; ; round++) {
      new IOBuffer(1, IOBuffer.MAPPED).free();
      if (round === 100) announce(words);
    }
  }

  export const inBlocking = (name, words) => blocking(entry(new URL(import.meta.url), name), words);
`;

const prelude = (body: string) => `
  import { setInterval } from 'node:timers';
  import { blocking, entry, Ractor, shutdown, Thread } from 'manycore';
  const file = new URL('./bodies.mjs', import.meta.url);
  const name = '${body}';
  const body = entry(file, name);
  const words = new Int32Array(new SharedArrayBuffer(8));
  const begun = async () => {
    const anchor = setInterval(() => {}, 1000);
    await Atomics.waitAsync(words, 0, 0).value;
    clearInterval(anchor);
  };
  const quiet = (ractor) => ractor.join().catch(() => {});
  process.on('exit', () => console.log('inside:', words[1]));
`;

const ENDINGS = {
  'a kill of its dedicated Ractor': `
    const ractor = Ractor.with({ dedicated: true }).spawn(body, words);
    await begun();
    ractor.kill();
    await quiet(ractor);`,
  'shutdown()': `
    Ractor.spawn(body, words);
    await begun();
    await shutdown();`,
  'terminate() from outside': `
    let worker;
    process.once('worker', (started) => (worker = started));
    const ended = quiet(Ractor.spawn(body, words));
    await begun();
    await worker.terminate();
    await ended;`,
  'process.exit()': `
    Ractor.spawn(body, words);
    await begun();
    process.exit();`,
  'the cancellation of its blocking call': `
    const caller = Thread.spawn(() => blocking(body, words));
    await begun();
    caller.kill();
    await caller.join();
    await shutdown();`,
  'process.exit() under its blocking call': `
    Thread.spawn(() => blocking(body, words));
    await begun();
    process.exit();`,
  'the death of the worker that made its blocking call': `
    let worker;
    process.once('worker', (started) => (worker = started));
    const ended = quiet(Ractor.spawn(entry(file, 'inBlocking'), name, words));
    await begun();
    await worker.terminate();
    await ended;`,
};

describe.each([
  ['binds C functions', 'bind'],
  ['maps memory', 'map'],
])('the process survives when a thread that %s is ended by', (_, body) => {
  test.each(Object.entries(ENDINGS))('%s', async (_, ending) => {
    const { code, signal, stdout, stderr } = await runProgram(prelude(body) + ending, {
      files: { 'bodies.mjs': BODIES },
    });
    expect({ code, signal, stdout }, stderr).toEqual({ code: 0, signal: null, stdout: 'inside: 0\n' });
  });
});
