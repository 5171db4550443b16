import { spawn } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { root } from '../support/program.js';

// With one worker, one call runs and four more may wait.
const server = spawn(process.execPath, ['--import', 'manycore/register', join('examples', 'fastify-server.ts'), '0'], {
  cwd: root,
  env: { ...process.env, MANYCORE_MAX_CPU: '1' },
});
const exit = once(server, 'close');
const lines: { reqId?: string; msg: string; level?: number }[] = [];
const news = new EventEmitter();
let stderr = '';
let url: string;

server.stderr.on('data', (text) => (stderr += text));
createInterface(server.stdout).on('line', (line) => news.emit('line', lines.push(JSON.parse(line))));

async function logged(msg: string, reqId?: string): Promise<string> {
  for (;;) {
    const line = lines.find((each) => each.msg.startsWith(msg) && each.reqId === reqId);
    if (line !== undefined) return line.msg;
    await Promise.race([once(news, 'line'), exit.then(() => lines.at(-1)?.msg.startsWith(msg) || expect.fail(stderr))]);
  }
}

const get = (path: string, id: string, signal?: AbortSignal) =>
  fetch(url + path, { headers: { 'x-request-id': id }, signal });

beforeAll(async () => {
  url = /http:[^ ]*:\d+/.exec(await logged('try'))![0];
});
afterAll(() => void server.kill('SIGKILL'));

test('it counts in the pool, which logs the id of each request', async () => {
  const replies = await Promise.all([get('/count/100000', 'a'), get('/count/10', 'b')]);
  expect(await Promise.all(replies.map((reply) => reply.json()))).toEqual([{ primes: 9592 }, { primes: 4 }]);
  await Promise.all([logged('counted', 'a'), logged('counted', 'b')]);
  expect((await get('/count/many', 'c')).status).toBe(400);
});

test('a full queue answers 503, and clients that leave make room', async () => {
  const clients = new AbortController();
  const endless = (id: string) => get('/count/1000000000000', id, clients.signal);
  const first = endless('first');
  await logged('counting', 'first');
  const others = [1, 2, 3, 4, 5].map((n) => endless(`other ${n}`));
  const refused = await Promise.race(others);
  expect([refused.status, refused.headers.get('retry-after')]).toEqual([503, '1']);
  expect((await get('/list/10', 'refused stream')).status).toBe(503);

  clients.abort();
  await Promise.allSettled([first, ...others]);
  await logged('stopped counting', 'first');
  expect(await (await get('/count/10', 'after')).json()).toEqual({ primes: 4 });
});

test('a client that leaves a stream stops its producer', async () => {
  const reader = (await get('/list/1000000000000', 'leaver')).body!.getReader();
  expect(Buffer.from((await reader.read()).value!).toString()).toMatch(/^2\n3\n5\n/);
  await reader.cancel();
  await logged('stopped listing', 'leaver');
});

test('SIGTERM lets a large reply finish, and then the process exits', async () => {
  const reply = await get('/list/3000000', 'last');
  server.kill('SIGTERM');
  await logged('draining');
  const primes = (await reply.text()).trimEnd().split('\n');
  expect([primes.length, primes.at(-1)]).toEqual([216_816, '2999999']);
  expect(await exit, stderr).toEqual([0, null]);
  expect(lines.at(-1)?.msg).toBe('drained');
  expect(lines.filter(({ level = 0 }) => level >= 50)).toEqual([]);
});
