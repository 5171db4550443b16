import { Port, Ractor } from 'manycore';
import { arenaBytesInUse } from '#runtime/cluster/ring-arena';
import { expect, test, vi } from 'vitest';
import { useRuntime } from '../support/workers.js';

const WORKERS = 10;
const SMALLEST_RING_BYTES = 1152;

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
    // Only the links with the main thread stay, at no more than their second size.
    await vi.waitFor(() => expect(arenaBytesInUse()).toBeLessThanOrEqual(2 * WORKERS * 8 * SMALLEST_RING_BYTES), {
      timeout: 30_000,
    });
  }
});
