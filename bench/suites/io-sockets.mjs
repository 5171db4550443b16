import { fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import { NO_WRK, underLoad } from '../support/io/load.mjs';
import { manycoreServer, nodeServer } from '../support/io/servers.mjs';
import { cpuPercent, cpuTime, settledMemory } from '../support/usage.mjs';

const whileIdle =
  (start, figure) =>
  async ({ quick }) => {
    const count = quick ? 500 : 10_000;
    const server = await start();
    const clients = [];
    async function connect(more) {
      clients.push(fork(new URL('../support/io/idle-clients.mjs', import.meta.url), [server.port, more]));
      const [said] = await Promise.race([once(clients.at(-1), 'message'), once(clients.at(-1), 'exit')]);
      if (said !== 'open') throw new Error('the clients could not connect: is ulimit -n above 10,000?');
    }
    await connect(100);
    const before = settledMemory();
    await connect(count);
    if (server.connections() !== count + 100) throw new Error(`only ${server.connections()} connections arrived`);
    return { measure: () => figure({ before, count, quick }), close: () => clients.forEach((client) => client.kill()) };
  };

function memory({ before, count }) {
  const after = settledMemory();
  const heap = (after.heapUsed + after.external - before.heapUsed - before.external) / count;
  return { value: (after.rss - before.rss) / count, details: [{ name: 'heap', value: heap, unit: 'B' }] };
}

async function idleCpu({ quick }) {
  settledMemory();
  await delay(quick ? 50 : 300);
  return cpuPercent(quick ? 200 : 1000);
}

/** Times a close of a socket that 50 threads on each of two workers are reading. */
async function closing() {
  const [{ Port, Ractor }, { UNIXSocket }] = await Promise.all([import('manycore'), import('manycore/io')]);
  const news = new Port();
  async function blockOnEach(news) {
    const { Ractor, run, Thread } = await import('manycore');
    await run(function* () {
      for (;;) {
        const io = yield* Ractor.receive();
        const readers = Array.from({ length: 50 }, () =>
          Thread.spawn(function* () {
            try {
              yield* io.read(1);
            } catch (error) {
              return error.message;
            }
          }),
        );
        while (readers.some((thread) => thread.status !== 'waiting')) yield* Thread.pass();
        news.send('blocked');
        const messages = new Set();
        for (const thread of readers) messages.add(yield* thread.value());
        news.send([...messages].join());
      }
    });
  }
  const ractors = [0, 1].map((worker) => Ractor.with({ worker }).spawn(blockOnEach, news));
  const fromBoth = async (expected) => {
    for (const _ of ractors)
      if ((await news.receive()) !== expected) throw new Error(`a reader did not say: ${expected}`);
  };
  async function closeOnce() {
    const [io, peer] = UNIXSocket.pair();
    for (const ractor of ractors) ractor.send(io);
    await fromBoth('blocked');
    // Long enough for the workers to stop spinning and go to sleep.
    await delay(2);
    const [cpuBefore, start] = [cpuTime(), performance.now()];
    await io.close();
    const lap = { time: performance.now() - start, cpu: cpuTime() - cpuBefore };
    await fromBoth('stream closed in another thread');
    await peer.close();
    return lap;
  }
  return async (count) => {
    const laps = [];
    for (let lap = 0; lap < count; lap++) laps.push(await closeOnce());
    const times = laps.map(({ time }) => time).sort((a, b) => a - b);
    const cpu = laps.reduce((sum, lap) => sum + lap.cpu, 0) / count;
    return { value: times[count >> 1], p99: times[Math.floor(count * 0.99)], cpu };
  };
}

export default {
  http: {
    title: 'Fixed HTTP reply, one worker, 64 connections',
    unit: 'requests/s',
    better: 'higher',
    skip: NO_WRK,
    ours: underLoad(manycoreServer),
    peers: { 'node:net': { faster: 1.25, goal: 1.5, setup: underLoad(nodeServer) } },
  },
  'idle-memory': {
    title: 'Resident memory of each of 10,000 idle connections',
    unit: 'B',
    rounds: 1,
    ours: whileIdle(manycoreServer, memory),
    peers: { 'node:net': { within: 1, setup: whileIdle(nodeServer, memory) } },
  },
  'idle-cpu': {
    title: 'CPU with 10,000 idle connections',
    unit: '% of a core',
    limit: 1,
    ours: whileIdle(manycoreServer, idleCpu),
  },
  close: {
    title: 'Closing under 100 blocked readers on 2 workers',
    env: { MANYCORE_MAX_CPU: '2' },
    ours: async ({ quick }) => {
      const closeMany = await closing();
      await closeMany(quick ? 2 : 50);
      return { measure: () => closeMany(quick ? 10 : 200) };
    },
  },
};
