import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { all, Queue } from 'manycore';
import { startTrace } from 'manycore/inspect';
import { writeReport } from '#inspect/report/index';
import { launchChromium } from '../chromium.mjs';

const THREADS = 64;
/** A turn leaves a wait, a stretch of being blocked, and a run on two lanes. */
const EVENTS_PER_TURN = 4;

/** Traces a token that goes round a ring of threads. */
async function traceRing(path, events) {
  const queues = Array.from({ length: THREADS }, () => new Queue());
  function* pass(index) {
    for (let turn = 0; turn < events / EVENTS_PER_TURN / THREADS; turn++) {
      const token = yield* queues[index].pop();
      queues[(index + 1) % THREADS].push(token);
    }
  }
  const trace = startTrace(path);
  queues[0].push('token');
  await all(queues.map((_, index) => pass(index)));
  await trace.stop();
}

/** Makes the report of a real trace with at least `events` events. `open()` resolves once it has been drawn. */
export async function bigReport(events) {
  const folder = mkdtempSync(join(tmpdir(), 'manycore-bench-'));
  const [trace, report] = ['trace.json', 'report.html'].map((name) => join(folder, name));
  await traceRing(trace, events);
  await writeReport(trace, report);
  const browser = await launchChromium();
  return {
    async open() {
      const page = await browser.newPage({ viewport: { width: 1600, height: 1000 } });
      const start = performance.now();
      await page.goto(pathToFileURL(report).href);
      await page.waitForSelector('canvas[data-span]');
      const elapsed = performance.now() - start;
      const shown = Number((await page.textContent('header b >> nth=1')).replaceAll(',', ''));
      if (!(shown >= events)) throw new Error(`the report has only ${shown} events`);
      return { page, elapsed };
    },
    async close() {
      await browser.close();
      rmSync(folder, { recursive: true });
    },
  };
}

/** Runs in the page: pans to and fro with half of the trace in view, and gives the time from each frame to the next. */
export async function panFrames(count) {
  const press = (key) => dispatchEvent(new KeyboardEvent('keydown', { key }));
  for (const key of '0ww') press(key);
  const gaps = [];
  const places = new Set();
  let last = await new Promise(requestAnimationFrame).then(() => performance.now());
  for (let frame = 0; frame < count; frame++) {
    press(frame % 10 < 5 ? 'a' : 'd');
    await new Promise(requestAnimationFrame);
    places.add(document.querySelector('canvas').dataset.from);
    gaps.push(performance.now() - last);
    last += gaps.at(-1);
  }
  if (places.size < 5) throw new Error('the timeline did not move');
  return gaps.sort((a, b) => a - b);
}
