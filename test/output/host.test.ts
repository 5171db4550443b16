import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { runProgram, withFiles } from '../support/program.js';

const prelude = `import { blocking, Pool, Ractor, sleep } from 'manycore';\n`;

describe('when the reader leaves', () => {
  const afterReaderLeft = (source: string) =>
    withFiles({ 'main.mjs': prelude + source }, async (cwd) => {
      const child = spawn(process.execPath, ['main.mjs'], { cwd, timeout: 60_000 });
      let stderr = '';
      child.stderr.on('data', (text) => (stderr += text));
      child.stdout.once('data', () => child.stdout.destroy());
      const [code] = await once(child, 'close');
      return { code, stderr };
    });

  test.each([
    ['a Ractor', 'Ractor.spawn(function* () { for (;;) { console.log(1); yield* sleep(1); } });'],
    [
      'calls whose errors are caught',
      'const pool = new Pool(() => console.log(1)); for (;;) await pool.run().catch(() => {});',
    ],
    ['blocking()', `for (;;) await blocking(() => void process.stdout.write('1\\n'));`],
  ])('a program that prints from %s ends with EPIPE', async (_, source) => {
    expect(await afterReaderLeft(source)).toEqual({ code: 1, stderr: expect.stringContaining('EPIPE') });
  });

  test.each([
    ['the main thread', 'process.stdout.on("error", ({ code }) => process.exit(code === "EPIPE" ? 7 : 8));', ''],
    ['the Ractor', '', 'process.stdout.on("error", () => Ractor.main.send(7));'],
  ])('a listener in %s hears of it instead', async (_, inMain, inRactor) => {
    const source = `${inMain}
      Ractor.spawn(function* () { ${inRactor} for (;;) { console.log(1); yield* sleep(1); } });
      process.exit(await Ractor.receive());`;
    expect(await afterReaderLeft(source)).toEqual({ code: 7, stderr: '' });
  });
});

describe('a host that replaces write()', () => {
  test('gets what every kind of call prints before its result, until it restores it', async () => {
    const { stdout, stderr } = await runProgram(`${prelude}
      import { mock } from 'node:test';
      const print = (text) => (console.log(text), process.stderr.write(text + '!'), text);
      const pool = new Pool(print);
      const calls = [(text) => pool.run(text), (text) => blocking(print, text), (text) => Ractor.spawn(print, text).value()];
      const captured = [];
      for (const call of calls) {
        await call('before');
        const spy = mock.method(process.stdout, 'write', () => true);
        const { write } = process.stderr;
        process.stderr.write = (text) => captured.push(text);
        const results = [await call('é'), (await call('x'.repeat(300000))).length];
        spy.mock.restore();
        process.stderr.write = write;
        await call('after');
        const texts = [...spy.mock.calls.map((one) => one.arguments[0]), ...captured.splice(0)];
        console.log(JSON.stringify([results, texts.map((text) => text.slice(-2))]));
      }`);
    expect(stdout).toBe('before\nafter\n[["é",300000],["é\\n","x\\n","é!","x!"]]\n'.repeat(3));
    expect(stderr).toBe('before!after!'.repeat(3));
  });

  test('before the first worker starts gets bytes that are no text as they are', async () => {
    const { stdout, stderr } = await runProgram(`${prelude}
      process.stdout.write = (bytes) => console.error([...bytes].join());
      await new Pool(() => void process.stdout.write(Buffer.of(255, 10))).run();`);
    expect([stdout, stderr]).toEqual(['', '255,10\n']);
  });

  test('hears a Ractor that was already printing, and no line is lost or out of order', async () => {
    const { stdout } = await runProgram(`${prelude}
      const printer = Ractor.spawn(function* () {
        Ractor.main.send(0);
        for (let i = 0; ; i++) { console.log(String(i)); yield* sleep(1); }
      });
      await Ractor.receive();
      const { write } = process.stdout;
      await new Promise((heard) => (process.stdout.write = (text) => (heard(), write.call(process.stdout, text))));
      process.stdout.write = write;
      await Ractor.spawn(() => sleep(20)).join();
      printer.kill();`);
    const lines = stdout.trim().split('\n');
    expect(lines).toEqual(lines.map((_, i) => String(i)));
  });
});
