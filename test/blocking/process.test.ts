// blocking() and the life of the process and its workers.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { BLOCKING_BOUND } from '#runtime/native/pool';
import { build } from 'esbuild';
import { describe, expect, onTestFinished, test } from 'vitest';
import { runNode, runProgram, withFiles } from '../support/program.js';
import { linesOf } from './support.js';

const PRELUDE = `
  import { blocking, configure, Ractor, shutdown, sleep, Thread, timeout } from 'manycore';
  const words = new Int32Array(new SharedArrayBuffer(64));
  const reaches = async (index, value) => { while (Atomics.load(words, index) < value) await sleep(2); };
  const open = (index) => { Atomics.store(words, index, 1); Atomics.notify(words, index); };
`;

describe('the process', () => {
  test('lives until a forgotten call is over, prints its output, and then ends', async () => {
    const body = `() => { Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 50); console.log('late'); }`;
    expect(await linesOf(`${PRELUDE} blocking(${body}); console.log('early');`)).toEqual(['early', 'late']);
    expect(await linesOf(`${PRELUDE} Ractor.spawn(() => void blocking(${body}));`)).toEqual(['late']);
  });

  test("reports a forgotten call's error as an unhandled rejection", async () => {
    const { code, stderr } = await runProgram(`${PRELUDE} blocking(() => { throw new Error('forgotten'); });`);
    expect(code).toBe(1);
    expect(stderr).toContain('forgotten');
  });

  test.each(['Thread', 'Ractor'])('is not kept alive by the call of a daemon %s', async (kind) => {
    const lines = await linesOf(`${PRELUDE}
      ${kind}.with({ daemon: true }).spawn(function* (words) {
        try {
          yield* blocking((words) => { Atomics.store(words, 0, 1); Atomics.wait(words, 1, 0); }, words);
        } finally {
          console.log('cleaned up');
        }
      }, words);
      await reaches(0, 1);`);
    expect(lines).toEqual(['cleaned up']);
  });

  test('releases a cancelled caller while native code runs on', async () => {
    const lines = await linesOf(`${PRELUDE}
      import { execFileSync } from 'node:child_process';
      import { open as openFile } from 'node:fs/promises';
      execFileSync('mkfifo', ['pipe']);
      const caller = Thread.spawn(() => blocking(async () => {
        (await import('node:child_process')).spawnSync('cat', ['pipe']);
        for (;;);
      }));
      const writer = await openFile('pipe', 'w');
      caller.kill();
      await caller.join();
      console.log(caller.status, await blocking(() => 'next'));
      await writer.close();`);
    expect(lines).toEqual(['killed next']);
  });

  test('prints the error of a callback that outlives its call, and fails no other', async () => {
    const { code, stdout, stderr } = await runProgram(`${PRELUDE}
      await blocking((words) => void Atomics.waitAsync(words, 0, 0).value.then(() => {
        setImmediate(() => Atomics.notify(words, 1));
        throw new Error('stale');
      }), words);
      console.log(await blocking((words) => {
        const { value } = Atomics.waitAsync(words, 1, 0);
        Atomics.notify(words, 0);
        return value;
      }, words));`);
    expect({ code, stdout }).toEqual({ code: 0, stdout: 'ok\n' });
    expect(stderr).toMatch(/outlived its blocking\(\) call[^]*stale/);
  });

  test('gets no warning about a stuck worker from a long call', async () => {
    const lines = await linesOf(
      `${PRELUDE}
      // Only the native thread starts under the short limit, which a busy machine could make this thread exceed.
      configure({ stuckAfter: 20 });
      const call = blocking((words) => Atomics.wait(words, 0, 0, 100), words);
      configure({ stuckAfter: Infinity });
      console.log(await call);`,
      { showsStuck: true },
    );
    expect(lines).toEqual(['timed-out']);
  });

  test('runs it under --input-type, and from CommonJS', async () => {
    const call = 'blocking((n) => n * 2, 21).then(console.log)';
    for (const args of [
      ['--input-type=module', '-e', `import { blocking } from 'manycore'; ${call}`],
      ['--input-type=commonjs', '--max-old-space-size=200', '-e', `const { blocking } = require('manycore'); ${call}`],
    ]) {
      expect(await runNode(args)).toMatchObject({ code: 0, stdout: '42\n' });
    }
  });

  test('runs it under tsx and from a bundle, or says what a bundle lacks', async () => {
    const main = `import { blocking, SharedMutex } from 'manycore';
      blocking((mutex: SharedMutex) => mutex.tryLock(), new SharedMutex()).then(console.log, (e) => console.log(e.message));`;
    await withFiles({ 'main.ts': main }, async (dir) => {
      const far = mkdtempSync(join(tmpdir(), 'manycore-'));
      onTestFinished(() => rmSync(far, { recursive: true }));
      const entryPoints = [join(dir, 'main.ts')];
      const bundled = async (outfile: string) => {
        const external = ['oxc-*', 'koffi'];
        await build({
          entryPoints,
          outfile,
          bundle: true,
          platform: 'node',
          format: 'esm',
          external,
          logLevel: 'silent',
        });
        return (await runNode([outfile])).stdout;
      };
      expect((await runNode(['--import', 'tsx', entryPoints[0]])).stdout).toBe('true\n');
      expect(await bundled(join(dir, 'bundle.mjs'))).toBe('true\n');
      writeFileSync(
        entryPoints[0],
        main.replace(/blocking\(.*\)\)\.then/, "blocking(entry('node:os', 'type')).then").replace('{', '{ entry,'),
      );
      expect(await bundled(join(far, 'bundle.mjs'))).toContain("mark 'manycore' as external");
    });
  });

  test('loses its idle native threads to shutdown(), and can start more', async () => {
    const lines = await linesOf(`${PRELUDE}
      const threadOfCall = () => blocking(async () => (await import('node:worker_threads')).threadId);
      const [first, second] = [await threadOfCall(), await threadOfCall()];
      await shutdown();
      console.log(first === second, process.report.getReport().workers.length, first === await threadOfCall());`);
    expect(lines).toEqual(['true 0 false']);
  });
});

describe('the pool of native threads', () => {
  const env = { MANYCORE_MAX_CPU: '3' };

  test('starts a call at once, although its caller never yields', async () => {
    const lines = await linesOf(`${PRELUDE}
      for (const index of [0, 1]) {
        blocking((words, index) => { Atomics.store(words, index, 1); Atomics.notify(words, index); }, words, index);
        Atomics.wait(words, index, 0);
        // Lets the first call finish, with its reply unread.
        Atomics.wait(words, 2, 0, 100);
      }
      console.log('started');`);
    expect(lines).toEqual(['started']);
  });

  test('never waits for the main thread, even one that has used every permit', async () => {
    const source = `${PRELUDE}
      Ractor.spawn(function* (words, bound) {
        Atomics.store(words, 0, 1);
        while (Atomics.load(words, 1) < bound) yield* sleep(2);
        const call = blocking(() => 'done');
        Atomics.store(words, 2, 1);
        Atomics.notify(words, 2);
        console.log(yield* call);
        Atomics.store(words, 3, 1);
        Atomics.notify(words, 3);
      }, words, ${BLOCKING_BOUND});
      await reaches(0, 1);
      for (let i = 0; i < ${BLOCKING_BOUND}; i++) {
        blocking((words) => { Atomics.add(words, 1, 1); Atomics.wait(words, 2, 0); }, words);
      }
      Atomics.wait(words, 3, 0);`;
    expect(await linesOf(source, { env })).toEqual(['done']);
  });

  test('is bounded for the whole process', async () => {
    const source = `${PRELUDE}
      const ractors = [0, 1, 2].map((worker) => Ractor.with({ worker }).spawn(async (words, count) => {
        const calls = Array.from({ length: count }, () => blocking((words) => {
          const running = Atomics.add(words, 0, 1) + 1;
          Atomics.wait(words, 1, 0);
          Atomics.wait(words, 3, 0, 5);
          Atomics.sub(words, 0, 1);
          return running;
        }, words));
        Atomics.add(words, 2, 1);
        return Promise.all(calls);
      }, words, ${BLOCKING_BOUND}));
      await reaches(2, 3);
      await reaches(0, ${BLOCKING_BOUND});
      open(1);
      const counts = (await Promise.all(ractors.map((ractor) => ractor.value()))).flat();
      console.log(counts.length, Math.max(...counts));`;
    expect(await linesOf(source, { env })).toEqual([`${3 * BLOCKING_BOUND} ${BLOCKING_BOUND}`]);
  });

  test('gets back the permits of a worker that dies', async () => {
    const source = `${PRELUDE}
      const hog = Ractor.with({ dedicated: true }).spawn(function* (words, count) {
        for (let i = 0; i < count; i++) blocking((words) => { Atomics.add(words, 0, 1); Atomics.wait(words, 1, 0); }, words);
        yield* Ractor.receive();
        Atomics.store(words, 2, 1);
        for (;;);
      }, words, ${BLOCKING_BOUND});
      await reaches(0, ${BLOCKING_BOUND});
      const queued = blocking(() => 'ran');
      hog.send('spin');
      await reaches(2, 1);
      hog.kill();
      console.log(await queued);`;
    expect(await linesOf(source, { env })).toEqual(['ran']);
  });

  test('lets go of the ports and Ractors that its threads held, however they end', async () => {
    const source = `${PRELUDE}
      import { referencesTo } from '#runtime/links/cell-references';
      import { Port } from 'manycore';
      const released = async (cell) => { while (referencesTo(cell) > 0) await sleep(2); };
      const port = new Port();

      const caller = Thread.spawn(() => blocking((port) => { for (port.send('held'); ; ); }, port));
      await port.receive();
      caller.kill();
      await released(port.cell);
      console.log('cancelled');

      const retiring = Ractor.with({ dedicated: true }).spawn((port) => blocking((port) => port.send('held'), port), port);
      await port.receive();
      await retiring.join();
      await released(port.cell);
      console.log('retired');

      const dying = Ractor.with({ dedicated: true }).spawn((words) => {
        blocking((words) => { for (Atomics.store(words, 0, 1); ; ); }, words);
        for (;;);
      }, words);
      await reaches(0, 1);
      const { cell } = dying;
      dying.kill();
      await dying.join();
      await released(cell);
      console.log('died');`;
    expect(await linesOf(source, { env })).toEqual(['cancelled', 'retired', 'died']);
  });
});
