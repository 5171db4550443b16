import { connect } from '@nats-io/transport-node';
import { Pool, sleep } from 'manycore';
import { joinCluster } from 'manycore/nats';
import { afterAll, beforeAll, describe, expect } from 'vitest';
import { until } from '../contract/support.js';
import { waitContract } from '../contract/wait-contract.js';
import { PATIENTLY } from '../support/common.js';
import { useRuntime } from '../support/workers.js';
import { launchServers } from './servers.mjs';
import { natsServer } from './support.js';

useRuntime({ maxCpu: 1 });

describe.skipIf(!natsServer)('in a cluster', () => {
  let server, connection, host, pool;
  let names = 0;

  /** Holds back what the server sends, from `shut` until `open`, so that nothing can complete in between. */
  class Gate {
    held: (() => void)[] | null = [];
    readonly connection = Object.assign(Object.create(connection), {
      subscribe: (subject, { callback, ...options }) =>
        connection.subscribe(subject, { ...options, callback: (...args) => this.pass(() => callback(...args)) }),
      flush: () => connection.flush().then(() => new Promise<void>((resolve) => this.pass(resolve))),
    });

    pass(step: () => void) {
      if (this.held === null) step();
      else this.held.push(step);
    }

    open = () => {
      const { held } = this;
      this.held = null;
      for (const step of held ?? []) step();
    };
  }

  /** A new member behind a gate that is shut. */
  async function gated(name = 'contract') {
    const gate = new Gate();
    gate.open();
    const cluster = await joinCluster(gate.connection, { name });
    gate.held = [];
    return { cluster, release: gate.open, verify: () => cluster.leave() };
  }

  beforeAll(async () => {
    [server] = await launchServers(natsServer, 1);
    connection = await connect({ servers: server.url });
    host = await joinCluster(connection, { name: 'contract' });
    pool = new Pool((n) => 2 * n);
    const items = new Pool(async function* () {
      yield 'item';
      await sleep(3_600_000);
    });
    await Promise.all([host.offer('double', pool), host.offer('items', items)]);
  });

  afterAll(async () => {
    await connection.close();
    await server.stop();
  });

  waitContract(
    'a call',
    async () => {
      const { cluster, ...rest } = await gated();
      return { wait: () => cluster.pool('double').run(21), expected: 42, ...rest };
    },
    { queues: false },
  );

  waitContract('the next item of a stream', async () => {
    const { cluster, release } = await gated();
    const items = cluster.pool('items').stream();
    const verify = () => items.return().then(() => cluster.leave());
    return { wait: () => items.next(), expected: { done: false, value: 'item' }, release, verify };
  });

  waitContract(
    'joinCluster()',
    () => {
      const gate = new Gate();
      const subscriptions = () => connection.protocol.subscriptions.size();
      const before = subscriptions();
      let joining;
      return {
        wait: () => (joining = joinCluster(gate.connection, { name: `${names++}` })),
        expected: expect.objectContaining({ leave: expect.any(Function) }),
        release: gate.open,
        async verify() {
          await (await joining).leave();
          await until(() => subscriptions() === before);
        },
      };
    },
    { queues: false },
  );

  waitContract(
    'offer()',
    async () => {
      const { cluster, release } = await gated(`${names++}`);
      let offers = 0;
      return {
        wait: () => cluster.offer(`${offers++}`, pool),
        expected: expect.any(Function),
        release,
        async verify() {
          expect(cluster.member.pools.size).toBe(1);
          await cluster.leave();
        },
      };
    },
    { queues: false },
  );

  waitContract(
    'members()',
    async () => {
      const { cluster, ...rest } = await gated(`${names++}`);
      return { wait: () => cluster.members(), expected: [expect.objectContaining({ offers: [] })], ...rest };
    },
    { queues: false },
  );

  waitContract(
    'leave()',
    async () => {
      const { cluster, release } = await gated();
      const verify = () => expect.poll(() => host.member.roster.members.size, PATIENTLY).toBe(1);
      return { wait: () => cluster.leave(), expected: undefined, release, verify };
    },
    { queues: false },
  );
});
