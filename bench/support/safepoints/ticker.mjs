import { config, Ractor, sleep } from 'manycore';

const PERIOD_MS = 10;

function* spin(running, index) {
  Atomics.store(running, index, 1);
  for (;;);
}

function* tick(running, ticks) {
  while (running.includes(0)) yield* sleep(PERIOD_MS);
  const lateness = [];
  for (let i = 0; i < ticks; i++) {
    const due = performance.now() + PERIOD_MS;
    yield* sleep(PERIOD_MS);
    lateness.push(performance.now() - due);
  }
  return lateness;
}

/** How late each tick was, in ms. The ticker is a Ractor, so it shares its worker with spinners. */
export async function latenessBesideSpinners(ticks) {
  const running = new Int32Array(new SharedArrayBuffer(4 * 2 * config().maxCpu));
  const spinners = Array.from(running, (_, index) => Ractor.spawn(spin, running, index));
  const lateness = await Ractor.spawn(tick, running, ticks).value();
  for (const spinner of spinners) spinner.kill();
  for (const spinner of spinners) await spinner.join();
  return lateness;
}
