// Many members, in this process so that they come and go quickly, and their hand-overs overlap.
import { join } from 'node:path';
import { memberOf } from '#nats/cluster';
import fc from 'fast-check';
import { entry, sleep } from 'manycore';
import { describe, expect, test } from 'vitest';
import { errorOf, PATIENTLY } from '../../support/common.js';
import { joinHere, natsServer, startServers } from '../support.js';
import { startLoad } from './fixtures/load.mjs';
import { countersOn, failures, someKeys } from './support.js';

const counter = (name) => entry(new URL('fixtures/counters.mjs', import.meta.url), name);

describe.skipIf(!natsServer)('overlapping joins and leaves', () => {
  test('once leave() has ended, a member on another server refuses a call to the leaver without sending it', async () => {
    const servers = await startServers(3);
    const [leaver, other] = await Promise.all([joinHere(servers[0]), joinHere(servers[2])]);
    await expect.poll(async () => (await leaver.members()).length, PATIENTLY).toBe(2);
    await leaver.leave();
    const call = memberOf(other).call(memberOf(leaver).id, 'anything', []);
    expect(call.isSettled).toBe(true);
    expect(await errorOf(call)).toMatchObject({ why: 'absent' });
  });

  test.each([
    ['Saved', 1],
    ['Moved', 3],
  ])('lose nothing: %s, on %i servers', async (className, serverCount) => {
    const servers = await startServers(serverCount, { jetstream: true });
    const counters = countersOn(servers);
    const host = async (at) => {
      const cluster = await joinHere(servers[at % serverCount]);
      await cluster.actors('counters', counter(className), { args: [join(counters.folder, 'log')] });
      return cluster;
    };
    const [anchor, caller] = await Promise.all([host(0), joinHere(servers.at(-1))]);
    const stop = startLoad(await caller.actors('counters'), 'caller', someKeys(32), { depth: 3, restMs: 60 });
    const lives = fc.sample(fc.array(fc.nat(150), { minLength: 6, maxLength: 6 }), { seed: 17, numRuns: 4 });
    await Promise.all(
      lives.map(async (times, at) => {
        for (const ms of times) {
          await using _cluster = await host(at);
          await sleep(ms);
        }
      }),
    );
    const outcomes = await stop();
    await Promise.all([anchor.leave(), caller.leave()]);

    expect(failures(outcomes)).toEqual([]);
    counters.check(outcomes, { keepsState: true });
    expect(new Set(counters.events().map(({ activation }) => activation)).size).toBeGreaterThan(100);
  });
});
