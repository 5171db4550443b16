import { expect, test } from 'vitest';
import { runProgram } from '../support/program.js';

test('a poll that starts each round from inside the last keeps no earlier round', async () => {
  const { stdout, stderr } = await runProgram(
    `import { all, detached, Monitor, Mutex, race, run, scope, Semaphore, shield, Thread, timeout, wait } from 'manycore';
    const [mutex, monitor, semaphore] = [new Mutex(), new Monitor(), new Semaphore(1)];
    const inside = {
      timeout: (work) => timeout(1e6, work),
      mutex: (work) => mutex.synchronize(work),
      monitor: (work) => monitor.synchronize(work),
      semaphore: (work) => semaphore.synchronize(work),
      mask: (work) => Thread.handleInterrupt(Error, 'never', work),
      all: (work) => all([work]),
      race: (work) => race([work]),
      thread: (work) => Thread.spawn(work).join(),
      scoped: (work) => scope((s) => void s.spawn(work)),
      scope, shield, run, wait, detached,
    };
    for (const [name, around] of Object.entries(inside)) {
      const rounds = [];
      const kept = await new Promise((done) => {
        (function next() {
          if (rounds.length === 200) return gc(), done(rounds.filter((round) => round.deref()).length);
          const wait = around(async () => void setImmediate(next));
          rounds.push(new WeakRef(wait));
          wait.then();
        })();
      });
      if (kept > 10) console.log(name, 'keeps', kept);
      const heap = () => (gc(), process.memoryUsage().heapUsed);
      let [round, before] = [0, 0];
      const bytes = await new Promise((done) => {
        (function next() {
          if (++round === 500) before = heap();
          if (round === 3000) done((heap() - before) / 2500);
          else around(async () => void setImmediate(next)).then();
        })();
      });
      if (bytes > 200) console.log(name, 'grows by', bytes);
    }`,
    // V8's own threads take heap a page at a time, which would count as growth.
    { flags: ['--expose-gc', '--single-threaded'] },
  );
  expect([stdout, stderr]).toEqual(['', '']);
});

test('adding and removing monitors looks at each port a bounded number of times', async () => {
  const { stdout } = await runProgram(`import { Port, Ractor } from 'manycore';
    const ractor = Ractor.spawn(() => Ractor.receive());
    const ports = Array.from({ length: 5000 }, () => new Port());
    let looks = 0;
    for (const port of ports) Object.defineProperty(port, 'closed', { get: () => (looks++, false) });
    for (const port of ports) ractor.monitor(port);
    for (const port of ports) ractor.unmonitor(port);
    console.log(looks);`);
  expect(Number(stdout)).toBeGreaterThan(0);
  expect(Number(stdout)).toBeLessThan(4 * 5000);
});
