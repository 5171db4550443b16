import { Port, Ractor } from 'manycore';
import { capacityOf, findRings, RING_CAPACITIES } from '#runtime/links/ring-arena';
import { expect, test, vi } from 'vitest';
import { useRuntime } from '../support/workers.js';

const WORKERS = 10;
const LINKS_KEPT = 8;

useRuntime({ maxCpu: WORKERS });

test('quiet workers give their rings back, and messages keep their order through the new ones', async () => {
  const done = new Port();
  const greeters = Array.from({ length: WORKERS }, (_, worker) =>
    Ractor.with({ worker }).spawn(
      function* (me, done) {
        const inbox = new Port();
        done.send([me, inbox]);
        const expected = new Map();
        for (let sent = 0; ;) {
          const peers = yield* Ractor.receive();
          for (const end = sent + 300; sent < end; sent++) for (const peer of peers) peer.send([me, sent]);
          let misplaced = 0;
          for (let i = 0; i < 300 * peers.length; i++) {
            const [from, n] = yield* inbox.receive();
            if (n !== (expected.get(from) ?? 0)) misplaced++;
            expected.set(from, n + 1);
          }
          done.send(misplaced);
        }
      },
      worker,
      done,
    ),
  );
  const inboxes = [];
  while (inboxes.length < WORKERS) inboxes.push((await done.receive())[1]);

  for (let round = 0; round < 3; round++) {
    for (const greeter of greeters) greeter.send(inboxes);
    for (let i = 0; i < WORKERS; i++) expect(await done.receive()).toBe(0);
    // A worker gives back only rings that their readers have found, so one that went quiet early needs another go.
    const check = async () => {
      const rings = findRings((from, to) => from !== 0 && to !== 0);
      if (rings.length <= WORKERS * LINKS_KEPT && rings.every((ring) => capacityOf(ring) <= RING_CAPACITIES[1])) return;
      await Promise.all(
        greeters.map(({ worker }) =>
          Ractor.with({ worker })
            .spawn(() => {})
            .join(),
        ),
      );
      throw new Error(`${rings.length} rings between workers are still in use`);
    };
    await vi.waitFor(check, { interval: 300, timeout: 30_000 });
  }
});
