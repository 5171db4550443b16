// What actors do, or must not do, only after real seconds.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { controlOf } from '#ractor';
import { Queue, Thread } from 'manycore';
import { expect, test } from 'vitest';
import { range } from '../support/common.js';
import { root, runProgram } from '../support/program.js';
import { useRuntime, warmUp } from '../support/workers.js';
import { makeRooms } from './support.js';

useRuntime();

test('an actor that the balancer has moved stays there, though three never share two workers evenly', async () => {
  await warmUp();
  const { rooms } = makeRooms({ Class: 'MovingRoom' });
  const keys = range(3).map(String);
  for (const key of keys) {
    await rooms.get(key).add(key);
    await controlOf(rooms).move(key, 0);
    await rooms.get(key).all();
  }
  const journeys = keys.map(() => [0]);
  const stays = new Queue();
  // Each has far more queued than a worker can do in a sample, so neither worker runs short.
  async function keepBusy(key, journey) {
    const calls = range(200).map(() => rooms.get(key).work(5));
    for (let sinceMove = 0; ; calls.push(rooms.get(key).work(5))) {
      const worker = await calls.shift();
      if (worker !== journey.at(-1)) journey.push(worker);
      // Three times as long as a move keeps it in place anyway.
      if (journey.length > 1 && ++sinceMove === 600) stays.push(key);
    }
  }
  const load = Thread.spawn(() => Promise.all(keys.map((key, index) => keepBusy(key, journeys[index]))));
  await stays.pop();
  load.kill();
  expect(new Set(journeys.map(String))).toEqual(new Set(['0', '0,1']));
});

test.concurrent('a queue that has stood still for 30 s is reported, and its calls go on', async ({
  expect,
  onTestFinished,
}) => {
  const program = `
    import { once } from 'node:events';
    import { Actors, callback } from 'manycore';
    const room = new Actors(class Room {
      async hold(gate) { await gate(); return 'held'; }
      ping() { return 'pinged'; }
    }).get('a');
    const untilInputEnds = callback(() => once(process.stdin.resume(), 'end'));
    console.log(...(await Promise.all([room.hold(untilInputEnds), room.ping()])));`;
  const start = performance.now();
  const child = spawn(process.execPath, ['--input-type=module', '-e', program], { cwd: root });
  onTestFinished(() => void child.kill('SIGKILL'));
  const [warning] = await once(child.stderr, 'data');
  expect(String(warning)).toMatch(
    /calls to the actor Room\(a\) have waited 30 s for hold\(\) to end.*interleave: true/,
  );
  expect(performance.now() - start).toBeGreaterThan(30_000);
  child.stdin.end();
  const [output, ending] = await Promise.all([child.stdout.toArray(), once(child, 'exit')]);
  expect([output.join(''), ending]).toEqual(['held pinged\n', [0, null]]);
});

test.concurrent('an actor whose cancelled call runs on for 30 s is restarted for the next', async ({ expect }) => {
  const { code, stdout, stderr } = await runProgram(`
    import { Actors, callback, Queue, Thread } from 'manycore';
    const room = new Actors(class Room {
      calls = 0;
      async runOn(started) {
        this.calls++;
        await new Promise((resolve) => { this.timer = setTimeout(resolve, 1e6); started(); });
      }
      count() { return ++this.calls; }
      [Symbol.dispose]() { clearTimeout(this.timer); }
    }).get('a');
    const starts = new Queue();
    const caller = Thread.spawn(() => room.runOn(callback(() => void starts.push(0))));
    await starts.pop();
    const start = performance.now();
    caller.kill();
    console.log(await room.count(), performance.now() - start >= 30_000);`);
  expect({ code, stdout }).toEqual({ code: 0, stdout: '1 true\n' });
  expect(stderr).toContain(
    'runOn() of the actor Room(a) still ran 30 s after it was cancelled, so the actor was restarted',
  );
});
