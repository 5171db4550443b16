import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { example } from '../support/example.js';
import { noSettings } from '../support/json-program.js';
import { root, runCommand, runNode, withFiles } from '../support/program.js';
import { hasTerminal, runOnTerminal } from '../support/terminal.js';

const script = join(root, 'scripts/example.mjs');

test.each([
  ['tak 8 3', /sequence: 3 x tak\(8, 4, 0\) = 8 in .*\nparallel: 3 x tak\(8, 4, 0\) = 8 in .*\nspeed-up: \d/],
  ['ring 1 5', /made 5 hops/],
  ['pipeline 10', /add up to 165 /],
  ['sieve 2', /^1 primes up to 2, the largest 2 /],
  ['sieve 3,000,000', /^216816 primes up to 3000000, the largest 2999999 /],
  ['skynet 1234', /add up to 760761 /],
])('%s', async (command, expected) => {
  expect(await example(command.split(' '))).toMatchObject({
    code: 0,
    stderr: '',
    stdout: expect.stringMatching(expected),
  });
});

test('placement shows the toggles', async () => {
  const under = async (env: object) => (await example(['placement', '3'], { env: { ...noSettings, ...env } })).stdout;
  expect(await under({ RUBY_MN_THREADS: '1', RUBY_MAX_CPU: '1' })).toMatch(
    /\+MN[^]*\nthread 0 \(main\): main r1 r2 r3\n$/,
  );
  expect((await under({ RUBY_MN_THREADS: '-1' })).match(/^thread \d+: r\d$/gm)).toHaveLength(3);
});

test('the tour checks every result, at full size', async () => {
  const { code, stdout, stderr } = await example(['tour'], { timeLimit: 290_000 });
  expect({ code, stderr }, stdout).toEqual({ code: 0, stderr: '' });
  expect(stdout).toMatch(/^manycore \d[^]*Every result was right.*speed-up.*: \d+\.\d+\n$/);
  expect(stdout.match(/^ {2}ok$/gm)).toHaveLength(7);
}, 300_000);

test('a wrong name lists the examples, and a wrong argument says what was expected', async () => {
  expect(await runNode([script, 'rong'])).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/no example named "rong"[^]*\n {2}ring +A token/),
  });
  expect(await runNode([script, 'ring', 'many'])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('whole number of 1 or more, not "many"'),
  });
});

describe('wordcount', () => {
  const count = (files: Record<string, string | Uint8Array>, ...args: string[]) =>
    withFiles(files, (cwd) => example(['wordcount', ...args], { cwd }));
  const table = (stdout: string) => stdout.trim().split(/\n\s*/);
  const text = "Café, CAFÉ!\r\nDon’t stop; don't.";
  const utf16 = (content: string) => Buffer.from(`\ufeff${content}`, 'utf16le');

  test('reads folders once, whatever links and encodings they hold, and names what it skips', async () => {
    const files = {
      'in/plain.txt': `\x1b[1m${text}\x1b[0m`,
      'in/deep/marked.txt': `\ufeff${text.normalize('NFD')}`,
      'in/little.txt': utf16(text),
      'in/big.txt': utf16(text).swap16(),
      'in/empty.txt': '',
      'in/image.png': Buffer.from([0x89, 0x50, 0, 0, 1]),
    };
    const { code, stdout, stderr } = await withFiles(files, (cwd) => {
      symlinkSync('..', join(cwd, 'in/deep/loop'));
      return example(['wordcount', 'in', 'in/plain.txt'], { cwd });
    });
    expect(table(stdout)).toEqual(['8 café', "8 don't", '4 stop', '20 words, 3 different, in 5 files']);
    expect({ code, stderr }).toEqual({
      code: 0,
      stderr: expect.stringMatching(/^skipped in\/image\.png: it is binary.*\n$/),
    });
  });

  test('asks for the encoding of a legacy file instead of guessing', async () => {
    const files = { 'old.txt': Buffer.from('caf\xe9 don\x92t', 'latin1') };
    expect(await count(files, 'old.txt')).toMatchObject({ code: 1, stderr: expect.stringContaining('--encoding') });
    const { stdout } = await count(files, '--encoding', 'windows-1252', 'old.txt');
    expect(table(stdout).slice(0, 2)).toEqual(['1 café', "1 don't"]);
  });

  test('cuts no word when it shares out a large file', async () => {
    // Each file is just over one piece of 4 MiB, whose end falls inside a word.
    const word = 'naïvetéstraße'.repeat(3);
    const files = { 'a.txt': `${word} `.repeat(86_000), 'b.txt': utf16(`${word} `.repeat(53_000)) };
    const { stdout } = await count(files, '.');
    expect(table(stdout)).toEqual([`139000 ${word}`, '139000 words, 1 different, in 2 files']);
  });

  test('reads a pipe', async () => {
    const { stdout } = await runCommand('sh', [
      '-c',
      'echo b a b | "$0" "$1" wordcount --top 1 /dev/stdin',
      process.execPath,
      script,
    ]);
    expect(table(stdout)).toEqual(['2 b', '3 words, 2 different, in 1 file']);
  });

  test.skipIf(!hasTerminal())('shows progress on a terminal', async () => {
    const shown = await withFiles({ a: text, b: text }, (cwd) =>
      runOnTerminal(`"${process.execPath}" "${script}" wordcount .`, { cwd }),
    );
    expect(shown).toMatch(/counting: 50%\rcounting: 100%[^]*10 words/);
  });

  test('names a missing path', async () => {
    expect(await count({}, 'nowhere')).toMatchObject({ code: 2, stderr: expect.stringMatching(/nowhere[^]*Usage/) });
  });
});
