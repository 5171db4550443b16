import { readFileSync } from 'node:fs';
import { config, configure, description, Ractor, RactorError, shutdown, sleep } from 'manycore';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { usableCpus } from '#runtime/settings/cpus';
import { settingsFromEnvironment } from '#runtime/settings/values';
import { noSettings } from '../support/json-program.js';
import { runProgram } from '../support/program.js';

describe('the environment', () => {
  function read(env: Record<string, string>) {
    for (const [name, value] of Object.entries({ ...noSettings, ...env })) vi.stubEnv(name, value);
    const stderr = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
    const values = settingsFromEnvironment(6);
    const warnings = stderr.mock.calls.map(([text]) => text);
    stderr.mockRestore();
    vi.unstubAllEnvs();
    return { ...values, warnings };
  }
  const defaults = { mnThreads: 0, maxCpu: 6, timeslice: 10, stuckAfter: 1000 };

  test.each([
    [{}, {}],
    [{ RUBY_MN_THREADS: '-1' }, { mnThreads: -1 }],
    [{ RUBY_MN_THREADS: '2' }, { mnThreads: 2 }],
    [{ RUBY_MN_THREADS: '7' }, { mnThreads: 2 }],
    [{ RUBY_MN_THREADS: '1st' }, { mnThreads: 1 }],
    [{ RUBY_MAX_CPU: ' 96 ' }, { maxCpu: 96 }],
    [{ RUBY_THREAD_TIMESLICE: '25' }, { timeslice: 25 }],
    [{ RUBY_THREAD_TIMESLICE: '0x14' }, { timeslice: 20 }],
    [{ RUBY_THREAD_TIMESLICE: '024' }, { timeslice: 20 }],
    [{ MANYCORE_MN_THREADS: '0', RUBY_MN_THREADS: '1' }, { mnThreads: 0 }],
    [{ MANYCORE_MAX_CPU: '3', RUBY_MAX_CPU: 'bad' }, { maxCpu: 3 }],
    [{ MANYCORE_THREAD_TIMESLICE: '', RUBY_THREAD_TIMESLICE: '5' }, { timeslice: 5 }],
  ])('%o gives %o', (env, expected) => {
    expect(read(env)).toEqual({ ...defaults, ...expected, warnings: [] });
  });

  test.each([
    ['RUBY_MN_THREADS', ['yes', '-2']],
    ['MANYCORE_MAX_CPU', ['0', '-4', 'many', '1.5', 'Infinity']],
    ['RUBY_THREAD_TIMESLICE', ['0', '-1', '4294967296', '10ms', '09']],
  ])('a bad %s gets one warning and the default', (name, values) => {
    for (const value of values) {
      expect(read({ [name]: value })).toEqual({
        ...defaults,
        warnings: [expect.stringContaining(`${name}="${value}"`)],
      });
    }
  });

  test('maxCpu is the usable CPUs unless it is set', async () => {
    const source = `import { config } from 'manycore'; console.log(config().maxCpu);`;
    expect((await runProgram(source, { env: noSettings })).stdout).toBe(`${usableCpus()}\n`);
  });

  test('is read after the program has set it, also under the loader', async () => {
    const { stdout, stderr } = await runProgram(
      `import './env.mjs'; import { config } from 'manycore'; console.log(config().maxCpu);`,
      {
        flags: ['--import', 'manycore/register'],
        files: { 'env.mjs': `process.env.MANYCORE_MAX_CPU = '37';` },
        env: { ...noSettings, RUBY_MN_THREADS: 'yes' },
      },
    );
    expect(stdout).toBe('37\n');
    expect(stderr).toMatch(/^manycore: RUBY_MN_THREADS="yes" is ignored.*\n$/);
  });

  test('workers neither repeat a warning nor undo configure()', async () => {
    const { stdout, stderr } = await runProgram(
      `import { config, configure, Ractor } from 'manycore';
      configure({ timeslice: 7, maxCpu: 2 });
      for (const worker of [0, 1]) console.log(await Ractor.with({ worker }).spawn(() => config().timeslice).value());`,
      { env: { ...noSettings, RUBY_MAX_CPU: 'lots', RUBY_THREAD_TIMESLICE: '99' } },
    );
    expect(stdout).toBe('7\n7\n');
    expect(stderr).toMatch(/^manycore: RUBY_MAX_CPU="lots" is ignored.*\n$/);
  });
});

describe('configure', () => {
  const original = config();
  afterEach(async () => {
    await shutdown();
    configure(original);
  });

  test('changes what it names, and config() is a copy', () => {
    configure({ timeslice: 0.5, stuckAfter: Infinity, maxCpu: undefined });
    config().maxCpu = 99;
    expect(config()).toEqual({ ...original, timeslice: 0.5, stuckAfter: Infinity });
  });

  test.each([
    [{ mnThreads: 3 }, RangeError, /mnThreads .* -1, 0, 1 or 2, not 3/],
    [{ maxCpu: 0 }, RangeError, /maxCpu .* 1 or more/],
    [{ maxCpu: '2' }, TypeError, /maxCpu .* not '2'/],
    [{ timeslice: NaN }, RangeError, /timeslice/],
    [{ timeslice: 3, stuckAfter: -1 }, RangeError, /stuckAfter/],
    [{ maxCPU: 2 }, TypeError, /no option "maxCPU".*maxCpu/],
    [null, TypeError, /options object/],
  ])('refuses %o and changes nothing', (options, Class, message) => {
    expect(() => configure(options as never)).toThrow(Class);
    expect(() => configure(options as never)).toThrow(message);
    expect(config()).toEqual(original);
  });

  test('placement is fixed from the first spawn until shutdown()', async () => {
    configure({ maxCpu: 1 });
    await Ractor.spawn(() => 0).join();
    configure({ maxCpu: 1 });
    expect(() => configure({ maxCpu: 3 })).toThrow(RactorError);
    expect(() => configure({ mnThreads: -1 })).toThrow(/shutdown\(\) first/);
    await shutdown();
    configure({ maxCpu: 3 });
    expect(await Ractor.spawn(() => config().maxCpu).value()).toBe(3);
  });

  test('reaches a worker that is already running', async () => {
    const ractor = Ractor.spawn(function* () {
      Ractor.main.send('started');
      while (config().timeslice !== 33) yield* sleep(1);
      return config();
    });
    await Ractor.receive();
    configure({ timeslice: 33, stuckAfter: Infinity });
    expect(await ractor.value()).toMatchObject({ timeslice: 33, stuckAfter: Infinity });
  });

  test('is refused on a worker', async () => {
    configure({ mnThreads: 0 });
    const failure = Ractor.spawn(() => configure({ timeslice: 1 })).value();
    await expect(failure).rejects.toMatchObject({ cause: { message: expect.stringContaining('on the main thread') } });
  });

  test.each([-1, 0, 1, 2] as const)('description() with mnThreads %i', (mnThreads) => {
    configure({ mnThreads });
    const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));
    expect(description()).toContain(`manycore ${version} (node ${process.version})`);
    expect(description().includes('+MN')).toBe(mnThreads > 0);
  });
});
