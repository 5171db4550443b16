import { expect, test } from 'vitest';
import { example } from '../support/example.js';
import { natsServer } from './support.js';

test.skipIf(!natsServer)('cluster goes on after a member is killed, and its counters keep their counts', async () => {
  const { stdout, code, stderr } = await example(['cluster']);
  expect(code, stderr).toBe(0);
  expect(stdout.match(/30 pool calls/g)).toHaveLength(3);
  expect(stdout.match(/12 counters at [\d,]+,/g)).toEqual([1, 2, 3].map((count) => `12 counters at ${count},`));
  expect(stdout.split('Two members:')[1]).not.toMatch(/\bb \d/);
});

test('cluster says how to get a server', async () => {
  const { code, stderr } = await example(['cluster'], { env: { NATS_SERVER: '/no/such/program' } });
  expect([code, stderr]).toEqual([2, expect.stringContaining('apt-get install nats-server')]);
});
