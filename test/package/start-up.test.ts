import { chmodSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { runCommand, runNode, runProgram, withFiles } from '../support/program.js';

const CALL = `import { Pool } from 'manycore'; console.log(await new Pool((n) => n * 2).run(21));`;
const WORKED = { code: 0, stdout: '42\n', stderr: '' };

describe.skipIf(process.platform === 'win32')('the code cache', () => {
  const withCache = (use) =>
    withFiles({ 'main.mjs': CALL }, (dir) =>
      use(join(dir, `manycore-cache-${process.getuid()}`), async (env) =>
        expect(await runNode([join(dir, 'main.mjs')], { env: { TMPDIR: dir, ...env } })).toMatchObject(WORKED),
      ),
    );

  test('is written once, and again if it is damaged', () =>
    withCache(async (folder, run) => {
      await run();
      const files = readdirSync(folder).map((file) => join(folder, file));
      expect(files.map((file) => file.split('.').at(-1))).toEqual(['main', 'worker']);
      const whole = readFileSync(files[0]);
      await run();
      expect(readFileSync(files[0]).equals(whole)).toBe(true);
      writeFileSync(files[0], whole.subarray(0, 1000));
      await run();
      expect(readFileSync(files[0]).length).toBeGreaterThan(1000);
    }));

  test('is not kept under MANYCORE_NO_CACHE, or where others can write', () =>
    withCache(async (folder, run) => {
      mkdirSync(folder, { mode: 0o700 });
      await run({ MANYCORE_NO_CACHE: '1' });
      chmodSync(folder, 0o777);
      await run();
      expect(readdirSync(folder)).toEqual([]);
    }));
});

describe.skipIf(process.platform !== 'linux')('under ulimit -d', () => {
  /** The limit is `megabytes` above what Node itself takes, with one Worker or none, which varies with its version. */
  async function runLimited(source, megabytes, hasWorker = true) {
    const { stdout } = await runProgram(`import { Worker } from 'node:worker_threads';
      import { readFileSync } from 'node:fs';
      const show = () => console.log(/VmData:\\s*(\\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1]);
      if (${hasWorker}) new Worker('', { eval: true }).on('online', show);
      else show();`);
    const script = `ulimit -c 0; ulimit -d ${Number(stdout) + megabytes * 1024}; exec "$0" main.mjs`;
    return withFiles({ 'main.mjs': source }, (cwd) => runCommand('sh', ['-c', script, process.execPath], { cwd }));
  }

  test('a call needs under 200 MB more than a Worker does', async () => {
    expect(await runLimited(CALL, 200)).toMatchObject(WORKED);
  });

  test('workers and native threads take a small range for their code, where that counts', async () => {
    const source = `import { blocking, Ractor } from 'manycore';
      const ractors = [1, 2].map((n) => Ractor.with({ dedicated: true }).spawn((n) => n, n));
      console.log(await ractors[0].value() + await ractors[1].value() + await blocking(() => 39));`;
    expect(await runLimited(source, 450, false)).toMatchObject(WORKED);
  });

  test('a thread that cannot fit is refused by name, before V8 could abort', async () => {
    const source = `import { Ractor } from 'manycore';
      const ractors = Array.from({ length: 12 }, () => Ractor.with({ dedicated: true }).spawn(() => 1));
      const ends = await Promise.allSettled(ractors.map((ractor) => ractor.value()));
      console.log(ends[0].status, ends.at(-1).reason.message);`;
    const { stdout, stderr } = await runLimited(source, 200, false);
    expect(stdout, stderr).toMatch(/^fulfilled .*a new thread takes \d+ MB .* \(ulimit -d\)/);
  });

  test('memory that cannot be had is named', async () => {
    const source = `import { region } from '#runtime/memory/regions';
      try { region('rings'); } catch (error) { console.log(error.name, error.message); }`;
    expect((await runLimited(source, 100, false)).stdout).toMatch(/^RactorError cannot reserve 256 MB .* \(ulimit -d/);
  });
});

test('text that one thread interns beyond what another has seen is read there', async () => {
  const { stdout } = await runProgram(`import { Ractor } from 'manycore';
    import { findText, readText } from '#runtime/memory/shared-text';
    const url = import.meta.resolve('#runtime/memory/shared-text');
    const texts = Array.from({ length: 40 }, (_, i) => String(i).padEnd(50_001, 'é'));
    const ids = await Ractor.spawn(async (url, texts) => {
      const { internText } = await import(url);
      return texts.map((text) => internText(text, 'required'));
    }, url, texts).value();
    console.log(texts.every((text, i) => findText(text) === ids[i] && readText(ids[i]) === text));`);
  expect(stdout).toBe('true\n');
});

describe('manycore/io is loaded', () => {
  const HEAD = `import { createRequire } from 'node:module';
    import { Pool, Ractor } from 'manycore';
    const isLoaded = () => Object.keys(createRequire(import.meta.url).cache).some((file) => file.endsWith('io.cjs'));
    const withIo = (body) => Ractor.spawn(async (text) => (0, eval)(text)(await import('manycore/io')), String(body)).value();`;

  test('not by a program without it', async () => {
    const { stdout } = await runProgram(`${HEAD} await new Pool(() => 1).run(); console.log(isLoaded());`);
    expect(stdout).toBe('false\n');
  });

  test.each([
    ['an IO', '({ IO }) => IO.pipe()[0]', 'IO'],
    ['an IOBuffer', '({ IOBuffer }) => new IOBuffer(8)', 'IOBuffer'],
    ['an EOFError', "({ EOFError }) => new EOFError('ended')", 'EOFError'],
  ])('by a thread that receives %s', async (_, body, name) => {
    const { stdout, stderr } = await runProgram(`${HEAD}
      const value = await withIo(${body});
      console.log(isLoaded(), value instanceof (await import('manycore/io')).${name});`);
    expect(stdout, stderr).toBe('true true\n');
  });

  test.skipIf(process.platform !== 'linux')("by the main thread, to close a dead worker's descriptors", async () => {
    const { stdout, stderr } = await runProgram(`${HEAD}
      import { existsSync } from 'node:fs';
      import { once } from 'node:events';
      import { Port } from 'manycore';
      const [port, started] = [new Port(), once(process, 'worker')];
      const holder = Ractor.spawn(async (out) => {
        const file = await (await import('manycore/io')).IO.open(process.execPath);
        out.send(file.fd);
        await Ractor.receive();
      }, port);
      const fd = await port.receive();
      const isOpen = () => existsSync('/proc/self/fd/' + fd);
      console.log(isLoaded(), isOpen());
      await Promise.all([(await started)[0].terminate(), holder.value().catch(() => {})]);
      console.log(isLoaded(), isOpen());`);
    expect(stdout, stderr).toBe('false true\ntrue false\n');
  });
});
