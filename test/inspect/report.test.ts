import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Browser, Page } from 'playwright-core';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { launchChromium } from '../../bench/support/chromium.mjs';
import { PATIENTLY } from '../support/common.js';
import { outsideProgram } from '../support/outside.js';
import { root, runNode, withFiles } from '../support/program.js';
import { withPrelude } from './support/helpers.js';
import { BUSY_PROGRAM } from './support/traces.js';

const report = (cwd: string, ...args: string[]) =>
  runNode([join(root, 'dist/cli/main.js'), 'report', ...args], { cwd });

const chromium = outsideProgram('chromium', 'apt-get install chromium');
let browser: Browser;
let trace: string;

beforeAll(async () => {
  if (chromium) browser = await launchChromium();
  trace = await withFiles({ 'main.mjs': withPrelude(BUSY_PROGRAM) }, async (cwd) => {
    await runNode(['main.mjs'], { cwd, env: { MANYCORE_MAX_CPU: '2' } });
    return readFileSync(join(cwd, 'trace.json'), 'utf8');
  });
});
afterAll(() => browser?.close());

/** Opens the report of a trace. `problems` collects the page's errors, and whatever it loads beside itself. */
function open(text: string) {
  return withFiles({ 'trace.json': text }, async (cwd) => {
    const { code, stdout, stderr } = await report(cwd, 'trace.json');
    expect([code, stdout], stderr).toEqual([0, 'Wrote trace.html\n']);
    const page = await browser.newPage({ viewport: { width: 1200, height: 800 } });
    const problems: string[] = [];
    page.on('pageerror', (error) => problems.push(error.message));
    page.on('console', (message) => problems.push(message.text()));
    page.on('request', (request) => /trace\.html$|^data:/.test(request.url()) || problems.push(request.url()));
    await page.goto(`file://${join(cwd, 'trace.html')}`);
    await page.waitForSelector('canvas[data-span]');
    return { page, problems, stderr };
  });
}

/** What the timeline shows, once the frame that is due has been drawn. */
async function viewOf(page: Page) {
  await page.evaluate('new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))');
  const read = async (name: string) => Number(await page.getAttribute('canvas', `data-${name}`));
  return { from: await read('from'), span: await read('span'), arrows: await read('arrows') };
}

describe.skipIf(!chromium)('the page', () => {
  let page: Page;
  let problems: string[];
  beforeAll(async () => {
    ({ page, problems } = await open(trace));
  });

  test('zooms and pans, by pointer and by key', async () => {
    const whole = await viewOf(page);
    expect(whole.arrows).toBeGreaterThanOrEqual(10);
    await page.mouse.move(700, 130);
    await page.mouse.wheel(0, -480);
    await expect.poll(async () => (await viewOf(page)).span, PATIENTLY).toBeCloseTo(whole.span / 4);
    const zoomed = await viewOf(page);
    await page.mouse.down();
    await page.mouse.move(600, 130, { steps: 4 });
    await page.mouse.up();
    const panned = await viewOf(page);
    expect(panned.from).toBeGreaterThan(zoomed.from);
    await page.keyboard.press('a');
    expect((await viewOf(page)).from).toBeLessThan(panned.from);
    await page.keyboard.press('0');
    expect(await viewOf(page)).toEqual(whole);
  });

  test('shows the distribution of all waits', async () => {
    const counts = await page.locator('#distribution td:last-child').allTextContents();
    expect(counts.reduce((sum, count) => sum + Number(count), 0)).toBe(trace.match(/"cat":"wait"/g)?.length);
  });

  test('lists the worst waits with their frames, and draws one when it is clicked', async () => {
    const row = page.locator('#worst tr', { hasText: 'behind Thread' }).filter({ hasText: 'starve (' }).first();
    expect(await row.textContent()).toMatch(/waiting for the GVL, behind Thread #\d+ "hog".*starve \(.*main\.mjs:\d+/s);
    await row.locator('button').click();
    const length = Number(await row.locator('button').getAttribute('data-length'));
    expect((await viewOf(page)).span).toBeCloseTo(1.5 * length);

    const lane = Number(await row.locator('button').getAttribute('data-lane'));
    const y = 22 + 20 * lane + 3 - Number(await page.evaluate('scroller.scrollTop'));
    const pixel = await page.evaluate(`[...timeline.getContext('2d').getImageData(800, ${y}, 1, 1).data]`);
    expect(pixel).toEqual([0xf4, 0x87, 0x6b, 255]);
    await page.locator('canvas').hover({ position: { x: 800, y } });
    expect(await page.textContent('#tooltip')).toMatch(/^waiting for the GVL\n.*ms.*\n.*<\/script><img/);
  });

  test('keeps names as text, has no errors and loads nothing', async () => {
    expect(await page.textContent('#worst')).toContain('</script><img src=x onerror="window.broken=1">');
    expect(await page.locator('img').count()).toBe(0);
    expect(problems).toEqual([]);
  });
});

test.skipIf(!chromium).each([
  ['in the middle', () => trace.length >> 1],
  ['after its header', () => trace.indexOf('\n')],
])('a trace that is cut off %s opens, and says so', async (_, length) => {
  const { page, problems, stderr } = await open(trace.slice(0, length()));
  expect(await page.textContent('.notice')).toContain('cut off');
  expect([stderr, problems]).toEqual([expect.stringContaining('cut off'), []]);
});

test.skipIf(!chromium)('calls are listed by name, and a trace without them has no such table', async () => {
  const source = `
    const trace = startTrace('trace.json');
    const pool = new (await import('manycore')).Pool(async (ms) => {
      await null;
      for (const end = performance.now() + ms; performance.now() < end; );
    }, { concurrency: 1 });
    await Promise.all([pool.run(20), pool.run(20)]);
    await trace.stop();`;
  const text = await withFiles({ 'main.mjs': withPrelude(source) }, async (cwd) => {
    await runNode(['main.mjs'], { cwd });
    return readFileSync(join(cwd, 'trace.json'), 'utf8');
  });
  const { page, problems, stderr } = await open(text.replace(/("kind":"pool","name":)"[^"]*"/g, '$1"<img>"'));
  const [name, , count, failed, queued, , , running] = await page.locator('#calls td').allTextContents();
  expect([name, count, failed, stderr, problems]).toEqual(['pool <img>', '2', '0', '', []]);
  for (const time of [queued, running]) expect(time).toMatch(/^([2-9]\d|\d{3})(\.\d)? ms$|^[\d.]+ s$/);
  expect(await (await open(trace)).page.locator('#calls').count()).toBe(0);
});

test('the command says what is wrong with its file or arguments', async () => {
  const files = { 'notes.txt': 'hello', 'new.json': trace.replace('"version":1', '"version":99'), 'a.html': trace };
  await withFiles(files, async (cwd) => {
    const cases: [string[], number, RegExp][] = [
      [['notes.txt'], 1, /^manycore: notes.txt is not a manycore trace/],
      [['new.json'], 1, /version 99, which is newer/],
      [['missing.json'], 1, /cannot find missing.json/],
      [['.'], 1, /is a folder/],
      [['a.html'], 1, /would overwrite/],
      [[], 2, /takes one trace/],
      [['a.html', '--output', 'b.html'], 0, /^$/],
    ];
    for (const [args, code, message] of cases) {
      expect(await report(cwd, ...args)).toMatchObject({ code, stderr: expect.stringMatching(message) });
    }
    expect(readFileSync(join(cwd, 'b.html'), 'utf8')).toMatch(/^<!doctype html>/);
  });
});
