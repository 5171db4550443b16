import { ipAddress, unixAddress } from '#io/system/addresses';
import { platform, platforms } from '#io/system/platforms';
import { constants } from 'node:fs';
import { expect, test } from 'vitest';
import { runProgram } from '../support/program.js';
import { outputOf } from './support.js';

test("this system's table agrees with Node where Node knows", () => {
  expect(platform.O_NONBLOCK).toBe(constants.O_NONBLOCK);
});

test.each([
  ['linux-arm64', '0200', '0a00', '0100'],
  ['darwin-arm64', '1002', '1c1e', '0501'],
  ['freebsd-x64', '1002', '1c1c', '0501'],
])('socket addresses are laid out for %s', (name, v4, v6, unix) => {
  const layout = platforms[name];
  expect(ipAddress('127.0.0.1', 80, layout).bytes.toString('hex')).toBe(`${v4}00507f000001${'00'.repeat(8)}`);
  expect(ipAddress('::1%2', 80, layout).bytes.toString('hex')).toBe(`${v6}0050${'00'.repeat(19)}0102000000`);
  expect(unixAddress('/a', layout).bytes.toString('hex')).toBe(`${unix}2f6100`);
});

test('on Windows manycore/io fails with advice, and the rest works', async () => {
  const { stdout } = await runProgram(`
    Object.defineProperty(process, 'platform', { value: 'win32' });
    const { run, sleep } = await import('manycore');
    const { IO, TCPServer } = await import('manycore/io');
    const messages = new Set();
    for (const use of [() => IO.pipe(), () => IO.open('made', 'w'), () => IO.forFd(0), () => TCPServer.listen()]) {
      try { await use(); messages.add('it worked'); } catch (error) { messages.add(error.code + ' ' + error.message); }
    }
    console.log([...messages].join('\\n'));
    console.log(await run(function* () { yield* sleep(1); return 'ran'; }));`);
  expect(stdout).toMatch(/^ERR_UNSUPPORTED_PLATFORM .*not supported on Windows.*node:net.*\nran\n$/);
});

test('importing it loads neither koffi nor iconv-lite', async () => {
  const source = `
    const { cache } = (await import('node:module')).createRequire(import.meta.url);
    const loaded = () => ['koffi', 'iconv-lite'].map((name) => Object.keys(cache).some((path) => path.includes(name)));
    new IOBuffer(16);
    console.log(...loaded());
    IO.pipe();
    console.log(...loaded());`;
  expect(await outputOf(source)).toBe('false false\ntrue false');
});
