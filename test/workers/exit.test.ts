import { describe, expect, test } from 'vitest';
import { runProgram } from '../support/program.js';

const IMPORTS = "import { blocking, Mutex, Port, Queue, Ractor, run, shield, sleep, Thread } from 'manycore';";
const program = (source, env = {}) => runProgram(`${IMPORTS}\n${source}`, { env: { RUBY_MAX_CPU: '2', ...env } });

describe.each(['0', '1', '-1'])('with RUBY_MN_THREADS=%s', (mode) => {
  const env = { RUBY_MN_THREADS: mode };

  test('the process ends by itself, but not while a sleep, a timer or a message is left', async () => {
    const { stdout, stderr, code } = await program(
      `
      console.log(await Ractor.spawn(() => 'called').value());
      const last = Ractor.spawn(function* () { console.log(yield* Ractor.receive()); });
      Ractor.spawn(function* (last) { yield* sleep(100); setTimeout(() => last.send('relayed'), 100); }, last);`,
      env,
    );
    expect([stdout, stderr, code]).toEqual(['called\nrelayed\n', '', 0]);
  });

  test('parked threads and daemons are killed at the end, and their cleanup runs', async () => {
    const { stdout, stderr, code } = await program(
      `
      const up = new Port();
      const body = function* (name, up) {
        try {
          up.send(null);
          for (;;) yield* (name.includes('spin') ? Thread.pass() : name.includes('tick') ? sleep(2) : sleep());
        } finally {
          yield* shield(sleep(10));
          console.log(name);
        }
      };
      Ractor.spawn(body, 'parked Ractor', up);
      Ractor.with({ daemon: true }).spawn(body, 'spinning Ractor', up);
      Ractor.with({ daemon: true }).spawn(body, 'ticking Ractor', up);
      Thread.spawn(body, 'parked thread', up);
      Thread.with({ daemon: true }).spawn(body, 'spinning thread', up);
      for (let i = 0; i < 5; i++) await up.receive();`,
      env,
    );
    expect(stdout.trim().split('\n').sort()).toEqual([
      'parked Ractor',
      'parked thread',
      'spinning Ractor',
      'spinning thread',
      'ticking Ractor',
    ]);
    expect([stderr, code]).toEqual(['', 0]);
  });

  test('a deadlock across workers is thrown into the main program, with who waits for what', async () => {
    const { stdout, code } = await program(
      `
      const waitForOther = function* () { yield* (yield* Ractor.receive()).join(); };
      const [a, b] = ['a', 'b'].map((name) => Ractor.with({ name }).spawn(waitForOther));
      a.send(b);
      b.send(a);
      Ractor.with({ daemon: true }).spawn(function* () { for (;;) yield* sleep(50); });
      await a.value().catch((error) => console.log(error.name, error.code, error.message));`,
      env,
    );
    expect(stdout).toMatch(/^DeadlockError ERR_DEADLOCK No live threads left/);
    expect(stdout).toMatch(/the main program waits for the end of Ractor #\d+ "a"/);
    expect(stdout).toMatch(/"a" waits for the end of Ractor #\d+ "b"\n +at .*main\.mjs:3:/);
    expect(stdout).toMatch(/"b" waits for the end of Ractor #\d+ "a"/);
    expect(code).toBe(0);
  });

  test('there is no deadlock while a timer, a socket, a blocking call or a message can still answer', async () => {
    const { stdout, stderr } = await program(
      `
      const port = new Port();
      const answers = [
        (port) => void setTimeout(() => port.send('timer'), 150),
        async (port) => {
          const net = await import('node:net');
          const server = net.createServer((socket) => { socket.destroy(); server.close(); port.send('socket'); });
          server.listen(0, '127.0.0.1', () => setTimeout(() => net.connect(server.address().port, '127.0.0.1').resume(), 150).unref());
        },
        async (port) => port.send(await blocking(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 150))),
      ];
      for (const body of answers) {
        Ractor.spawn(body, port);
        console.log(await port.receive());
      }
      const relay = function* (next) { for (;;) { const n = yield* Ractor.receive(); yield* sleep(n % 12); next.send(n); } };
      const head = Ractor.spawn(relay, Ractor.spawn(relay, port));
      for (let n = 0; n < 24; n++) { head.send(n); await port.receive(); }
      console.log('relayed');`,
      env,
    );
    expect([stdout, stderr]).toEqual(['timer\nsocket\ntimed-out\nrelayed\n', '']);
  });
});

describe('while the threads of all workers are being killed', () => {
  const withNeighbour = (body) =>
    program(`
      import { shutdown } from 'manycore';
      const other = Ractor.with({ worker: 1 }).spawn(() => sleep());
      Ractor.with({ worker: 0, daemon: true }).spawn(${body}, other, Ractor.current);
      await Ractor.receive();
      await shutdown();`);

  // Each holds its worker until the other is gone, so that its own kill comes second.
  test.each([
    ['sends to', 'other.send(1)'],
    ['waits for', 'yield* other.value()'],
  ])('a Ractor that %s one that is killed first has not failed', async (_what, step) => {
    const finished = await withNeighbour(`function* (other, main) {
      main.send(null);
      while (other.status !== 'killed');
      ${step};
    }`);
    expect(finished).toMatchObject({ code: 0, stderr: '' });
  });

  test.each([
    ['ClosedError', 'other.send(1)'],
    ['KilledError', 'yield* shield(other.value())'],
  ])('cleanup that a %s cuts short is reported', async (name, step) => {
    const { stderr } = await withNeighbour(`function* (other, main) {
      try {
        main.send(null);
        yield* sleep();
      } finally {
        while (other.status !== 'killed');
        ${step};
      }
    }`);
    expect(stderr).toContain(name);
  });
});

test('async daemons that answer each other on one worker do not keep the process alive', async () => {
  const finished = await runProgram(`
    import { Ractor } from 'manycore';
    Ractor.with({ daemon: true, worker: 0 }).spawn(async (main) => {
      const echo = Ractor.with({ daemon: true, worker: 0 }).spawn(async (asker) => {
        for (;;) asker.send(await Ractor.receive());
      }, Ractor.current);
      for (let n = 0; ; n++) {
        echo.send(n);
        if ((await Ractor.receive()) === 1000) main.send('going');
      }
    }, Ractor.current);
    console.log(await Ractor.receive());`);
  expect(finished).toMatchObject({ code: 0, stdout: 'going\n', stderr: '' });
});

test.each([
  ['a served object', 'await Ractor.with({ worker: 1 }).serve(Counter)', 'target.next()'],
  ['an actor', 'new Actors(Counter)', "Promise.all(['a', 'b', 'c', 'd'].map((key) => target.get(key).next()))"],
  ['a pool', 'new Pool(() => 1)', 'target.broadcast()'],
])('a daemon that polls %s on another worker does not keep the process alive', async (_what, open, call) => {
  const finished = await runProgram(
    `
    import { Actors, Pool, Ractor, sleep } from 'manycore';
    Ractor.with({ daemon: true, worker: 0 }).spawn(async (main) => {
      class Counter {
        next() {}
      }
      const target = ${open};
      for (let n = 0; ; n++) {
        await ${call};
        if (n === 0) main.send('going');
        await sleep(5);
      }
    }, Ractor.current);
    console.log(await Ractor.receive());`,
    { env: { RUBY_MAX_CPU: '2' } },
  );
  expect(finished).toMatchObject({ code: 0, stdout: 'going\n' });
});

test('daemons that message each other for ever, or never yield, do not keep the process alive', async () => {
  const { code } = await program(`
    const daemon = (worker) => Ractor.with({ daemon: true, worker });
    const bounce = function* () { for (;;) (yield* Ractor.receive()).send(Ractor.current); };
    daemon(0).spawn(bounce).send(daemon(1).spawn(bounce));
    Ractor.with({ daemon: true, dedicated: true }).spawn(() => { for (;;); });`);
  expect(code).toBe(0);
});

test('a deadlock on the main thread alone is reported, again after it is caught, and ends the process if not', async () => {
  const { stdout, stderr, code } = await program(`
    await run(function* () { yield* new Queue().pop(); }, { name: 'popper' }).catch((error) => console.log(error.message));
    const mutex = new Mutex();
    await mutex.lock();
    await mutex.synchronize(() => {});`);
  expect(stdout).toMatch(/"popper" of Ractor #1 "main" waits for/);
  expect(stderr).toContain('DeadlockError');
  expect(code).toBe(1);
});

test('a background listener is dropped in silence; one that leaves a top-level await unsettled gets the report', async () => {
  const background = await program('(async () => { for await (const message of new Port()); })();');
  expect([background.stderr, background.code]).toEqual(['', 0]);
  const topLevel = await program('for await (const message of new Port());');
  expect(topLevel.stderr).toContain('the main program waits for a message');
  expect(topLevel.code).toBe(13);
});

test.each([
  [
    'a message to a worker that a daemon keeps busy',
    `
    const pin = (options) => Ractor.with({ worker: 0, ...options });
    pin({ daemon: true }).spawn(function* () { for (;;) yield* Thread.pass(); });
    await passive();
    console.log(await pin().spawn(() => 'done').value());`,
  ],
  [
    'a job that a daemon gives an ordinary Ractor',
    `
    const worker = Ractor.with({ worker: 0 }).spawn(function* () {
      const flag = yield* Ractor.receive();
      Atomics.wait(flag, 0, 0, 2500);
      return 'done';
    });
    configure({ stuckAfter: Infinity });
    await passive();
    Thread.with({ daemon: true }).spawn(() => worker.send(new Int32Array(new SharedArrayBuffer(4))));
    console.log(await worker.value());`,
  ],
  [
    "a daemon's frequent ticks to an ordinary Ractor",
    `
    const collector = Ractor.with({ worker: 0 }).spawn(function* () { try { for (;;) yield* Ractor.receive(); } finally { console.log('done'); } });
    Ractor.with({ worker: 1, daemon: true }).spawn(function* (collector) {
      while (!collector.defaultPort.closed) { collector.send(0); yield* sleep(5); }
    }, collector).monitor(new Port());`,
  ],
  [
    'a backlog on one link when the last worker turns passive on another',
    `
    const port = new Port();
    const reader = Thread.spawn(function* () { for (let n = 0; n < 8000; n++) yield* port.receive(); yield* sleep(50); return 'done'; });
    Ractor.with({ worker: 1 }).spawn(() => {});
    Ractor.with({ worker: 0 }).spawn((port) => { for (let n = 0; n < 8000; n++) port.send(n); }, port);
    while (!areWorkersPassive());
    console.log(await reader.value());`,
  ],
  [
    'an async waiter that is woken beside a busy daemon',
    `
    const port = new Port();
    Thread.with({ daemon: true }).spawn(function* () { for (;;) yield* Thread.pass(); });
    Thread.spawn(async () => console.log(await port.receive()));
    setTimeout(() => port.send('done'), 20);`,
  ],
  [
    "a dedicated Ractor's puts that nobody waits for",
    `
    const port = new Port({ capacity: 1 });
    await Ractor.with({ dedicated: true }).spawn((port) => { port.put('first'); port.put('done'); }, port).join();
    await passive();
    await port.receive();
    console.log(await port.receive());`,
  ],
])('the process ends neither early nor never with %s', async (_, source) => {
  const { stdout, stderr, code } = await program(`
    import { configure } from 'manycore';
    import { areWorkersPassive } from '#runtime/memory/bell';
    const passive = async () => { do await new Promise((resolve) => setTimeout(resolve, 5)); while (!areWorkersPassive()); };
    ${source}`);
  expect([stdout, stderr, code]).toEqual(['done\n', '', 0]);
});

test('under node:test a deadlock fails its own test, and the next one runs', async () => {
  const { stdout } = await runProgram(
    `${IMPORTS}
    import { test } from 'node:test';
    test('stuck', () => new Port().receive().catch((error) => console.log(error.name)));
    test('next', () => {});`,
    { flags: ['--test', '--test-reporter=tap'] },
  );
  expect(stdout).toMatch(/DeadlockError.*# pass 2/s);
});
