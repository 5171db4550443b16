import { expect, test } from 'vitest';
import { runProgram } from '../support/program.js';

const IMPORTS = "import { configure, Port, Ractor, sleep, Thread } from 'manycore';";

test.each([
  [
    'a thread',
    "Thread.with({ name: 'cruncher' }).spawn(hold).join()",
    /worker 0 is stuck: thread #\d+ "cruncher" of Ractor #\d+ "hog"/,
  ],
  ['async code', 'sleep(1).then(hold)', /worker 0 is stuck: async code .*"hog"/],
])('%s that holds its worker gets one warning, and new work goes elsewhere', async (_, start, warning) => {
  const { stdout, stderr } = await runProgram(
    `${IMPORTS}
    configure({ maxCpu: 2, stuckAfter: Infinity });
    for (const worker of [0, 1]) await Ractor.with({ worker }).spawn(() => {}).join();
    const write = process.stderr.write.bind(process.stderr);
    const warned = new Promise((resolve) => (process.stderr.write = (text) => (text.includes('worker 0') && resolve(), write(text))));
    const flag = new Int32Array(new SharedArrayBuffer(4));
    const up = new Port();
    const hog = Ractor.with({ worker: 0, name: 'hog' }).spawn(async (flag, up) => {
      const hold = () => { up.send(null); Atomics.wait(flag, 0, 0); };
      await ${start};
    }, flag, up);
    await up.receive();
    configure({ stuckAfter: 100 });
    await warned;
    configure({ stuckAfter: Infinity });
    // A busy machine may have made the other worker seem stuck too, until it next runs something.
    await Ractor.with({ worker: 1 }).spawn(() => {}).join();
    console.log([...new Set(Array.from({ length: 20 }, () => Ractor.spawn(() => {}).worker))].join());
    Atomics.store(flag, 0, 1);
    Atomics.notify(flag, 0);
    await hog.join();`,
    { showsStuck: true },
  );
  expect(stdout).toBe('1\n');
  expect(stderr).toMatch(warning);
  expect(stderr).toContain('blocking()');
  expect(stderr.match(/worker 0 is stuck/g)).toHaveLength(1);
});

test('a thread that holds the main thread is named afterwards', async () => {
  const { stderr } = await runProgram(
    `${IMPORTS}
    configure({ stuckAfter: 20 });
    await Thread.with({ name: 'slow' }).spawn(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 40)).join();`,
    { showsStuck: true },
  );
  expect(stderr).toMatch(/the main thread is stuck: thread #\d+ "slow" of Ractor #1 "main"/);
});

test('with 1,000 parked Ractors the schedulers do not run at all, and a rare message costs a few rounds', async () => {
  const { stdout } = await runProgram(
    `${IMPORTS}
    import { liveWorkers } from '#runtime/memory/nodes';
    import { areWorkersPassive } from '#runtime/memory/bell';
    import { HEARTBEAT, nodeBase, nodeWords } from '#runtime/memory/nodes';
    const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
    const beats = () => liveWorkers().reduce((sum, node) => sum + nodeWords[nodeBase(node) + HEARTBEAT], 0);
    const port = new Port();
    const ractors = Array.from({ length: 1000 }, () => Ractor.spawn(function* (port) { for (;;) { port.send(0); yield* Ractor.receive(); } }, port));
    for (const _ of ractors) await port.receive();
    // There is no telling when a worker has had the CPU to finish, but one that polls would never be quiet for so long.
    const deadline = performance.now() + 20_000;
    let parked, idle;
    do {
      while (!areWorkersPassive()) await pause(5);
      parked = beats();
      await pause(500);
      idle = beats();
    } while (idle !== parked && performance.now() < deadline);
    for (let i = 0; i < 5; i++) { ractors[i].send(0); await port.receive(); await pause(100); }
    console.log(JSON.stringify({ idle: idle - parked, perMessage: (beats() - idle) / 5 }));`,
    { env: { RUBY_MAX_CPU: '2' } },
  );
  const { idle, perMessage } = JSON.parse(stdout);
  expect(idle).toBe(0);
  expect(perMessage).toBeLessThan(20);
});
