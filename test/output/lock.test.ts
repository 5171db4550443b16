import { once } from 'node:events';
import { createRequire } from 'node:module';
import { Worker } from 'node:worker_threads';
import { expect, test } from 'vitest';
import { LOCK_WORDS, OutputLock } from '#runtime/output/lock';

const lockModule = createRequire(import.meta.url).resolve('#runtime/output/lock');

/** Runs `code` on a thread of its own, with `lock`, `id` and `data` in scope. */
function onThread(words: Int32Array, code: string): Worker {
  const source = `const { parentPort, threadId: id, workerData: { lockModule, words } } = require('node:worker_threads');
    const lock = new (require(lockModule).OutputLock)(words), data = words.subarray(${LOCK_WORDS});
    ${code}`;
  return new Worker(source, { eval: true, execArgv: [], workerData: { lockModule, words } });
}

const newWords = () => new Int32Array(new SharedArrayBuffer(4 * (LOCK_WORDS + 2)));

test('excludes other threads', async () => {
  const words = newWords();
  const code = 'for (let i = 0; i < 20000; i++) { lock.acquire(id); data[0]++; lock.release(id); }';
  await Promise.all([1, 2, 3].map(() => once(onThread(words, code), 'exit')));
  expect(words[LOCK_WORDS]).toBe(60_000);
});

test('is taken from a thread that died holding it, even if nobody reports the death', async () => {
  const words = newWords();
  const holder = onThread(words, 'lock.acquire(id); parentPort.postMessage(0); for (;;) lock.renew();');
  await once(holder, 'message');
  const waiter = onThread(words, 'lock.acquire(id); data[0] = 1;');
  await Promise.all([holder.terminate(), once(waiter, 'exit')]);
  expect(words[LOCK_WORDS]).toBe(1);
});

test('can be released for its holder, and for nobody else', () => {
  const words = newWords();
  const lock = new OutputLock(words);
  lock.acquire(5);
  lock.release(6);
  expect(words[0]).not.toBe(0);
  lock.release(5);
  expect(words[0]).toBe(0);
});
