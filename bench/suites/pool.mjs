import { config, Port, Ractor, sleep } from 'manycore';
import { knitting } from '../support/pools/knitting.mjs';
import { byThousands, echoing, openManycore, openPiscina, openTinypool, singly } from '../support/pools/pools.mjs';
import { seededRandom } from '../support/random.mjs';
import { CORES } from '../support/workers.mjs';

const calls = (title, pattern, target) => ({
  title,
  ours: echoing(openManycore, CORES, pattern),
  peers: {
    piscina: { ...target, setup: echoing(openPiscina, CORES, pattern) },
    tinypool: echoing(openTinypool, CORES, pattern),
    knitting: knitting(pattern),
  },
});

/** One task in twenty is a hundred times as long as the rest. */
const uneven =
  (open) =>
  async ({ quick }) => {
    const random = seededRandom();
    const lengths = Array.from({ length: CORES * (quick ? 50 : 250) }, () => (random() < 0.05 ? 20 : 0.2));
    const ideal = Math.max(lengths.reduce((sum, ms) => sum + ms) / CORES, ...lengths);
    const { call, close } = await open('occupy', CORES);
    await Promise.all(Array.from({ length: 2000 }, () => call(0)));
    return {
      close,
      async measure() {
        const start = performance.now();
        await Promise.all(lengths.map((ms) => call(ms)));
        return (performance.now() - start) / ideal;
      },
    };
  };

/** Sleeps for a millisecond at a time, and reports how late each wake-up was. */
function* tick(reports) {
  for (;;) {
    const ms = yield* Ractor.receive();
    const delays = [];
    for (const end = performance.now() + ms; performance.now() < end;) {
      const due = performance.now() + 1;
      yield* sleep(1);
      delays.push(performance.now() - due);
    }
    reports.send(delays);
  }
}

/** Every call lasts ten slices, and twice as many are in flight as can run. */
async function tickerBesidePool({ quick }) {
  const { timeslice } = config();
  const { call, close } = await openManycore('occupy', CORES);
  const reports = new Port();
  const ticker = Ractor.spawn(tick, reports);
  return {
    close,
    async measure() {
      let isOver = false;
      const callers = Array.from({ length: 2 * CORES }, async () => {
        while (!isOver) await call(10 * timeslice);
      });
      ticker.send(quick ? 500 : 3000);
      const delays = (await reports.receive()).sort((a, b) => a - b);
      isOver = true;
      await Promise.all(callers);
      const details = [{ name: 'the latest tick', value: delays.at(-1), unit: 'ms' }];
      return { value: delays[Math.floor(0.99 * delays.length)] / timeslice, details };
    },
  };
}

export default {
  single: calls('Pool call, one at a time', singly, { faster: 15, goal: 25 }),
  'in-flight': calls('Pool call, 1,000 in flight', byThousands, { faster: 20, goal: 40 }),
  uneven: {
    title: 'Tasks of very uneven length, total time over the ideal',
    unit: '×',
    limit: 1.1,
    ours: uneven(openManycore),
    peers: { piscina: uneven(openPiscina) },
  },
  ticker: {
    title: 'Lateness of a ticker beside a saturated pool, p99, in time slices',
    unit: '×',
    limit: 3,
    ours: tickerBesidePool,
  },
};
