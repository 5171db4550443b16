import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { connect } from '@nats-io/transport-node';
import { joinCluster } from 'manycore/nats';
import { expect, onTestFinished } from 'vitest';
import { PATIENTLY } from '../support/common.js';
import { outsideProgram } from '../support/outside.js';
import { root } from '../support/program.js';
import { killOwned, launchServers, spawnOwned } from './servers.mjs';

/** For `describe.skipIf(!natsServer)`. */
export const natsServer = outsideProgram(
  'nats-server',
  '`apt-get install nats-server` (it goes in /usr/sbin) or `brew install nats-server`',
);

/** Servers that last until the end of the test. Each has `url`, `kill()`, `start()` and `monitor(page)`. */
export async function startServers(count: number, options?: { jetstream?: boolean; config?: string[] }) {
  const servers = await launchServers(natsServer, count, options);
  onTestFinished(async () => void (await Promise.all(servers.map((server) => server.stop()))));
  return servers;
}

export const startServer = async (options?: Parameters<typeof startServers>[1]) => (await startServers(1, options))[0];

const clientOptions = (servers) => ({
  servers: [servers].flat().map(({ url }) => url),
  noRandomize: true,
  maxReconnectAttempts: -1,
  reconnectTimeWait: 20,
  reconnectJitter: 5,
});

/** A connection of this process, to a server or the first of several, until the end of the test. */
export async function connectTo(servers, options = {}) {
  const connection = await connect({ ...clientOptions(servers), ...options });
  onTestFinished(() => connection.close());
  return connection;
}

/**
 * A member in a process of its own, until the end of the test. `options` are for joinCluster(). `run(fn, ...args)` calls
 * `fn(context, ...args)` there, from its text. See fixtures/member.mjs for the context.
 */
export async function startMember(servers, options) {
  const settings = JSON.stringify({ client: clientOptions(servers), options });
  const child = spawnOwned(process.execPath, [join(root, 'test/nats/fixtures/member.mjs'), settings], {
    stdio: ['ignore', 'inherit', 'pipe', 'ipc'],
    serialization: 'advanced',
  });
  onTestFinished(() => killOwned(child));
  const asked = new Map();
  let lastId = 0;
  const member = {
    id: '',
    child,
    stderr: '',
    /** What it has passed to `note()`. */
    notes: [],
    run: (fn, ...args) =>
      new Promise((resolve, reject) => {
        asked.set(++lastId, { resolve, reject });
        child.send({ id: lastId, source: String(fn), args }, () => {});
      }),
    kill: () => killOwned(child),
    freeze: () => child.kill('SIGSTOP'),
    resume: () => child.kill('SIGCONT'),
  };
  child.stderr.setEncoding('utf8').on('data', (text) => (member.stderr += text));
  child.on('message', ({ id, value, error, note }) => {
    if (id === undefined) member.notes.push(note);
    else if (error) asked.get(id).reject(Object.assign(new Error(), error));
    else asked.get(id).resolve(value);
    asked.delete(id);
  });
  child.on('close', () => asked.forEach(({ reject }) => reject(new Error(`the member ended: ${member.stderr}`))));
  member.id = await member.run(({ id }) => id);
  return member;
}

export const TASKS = new URL('fixtures/tasks.mjs', import.meta.url);

/** A member in this process. */
export const joinHere = async (servers, options = {}) =>
  joinCluster(await connectTo(servers), { name: 'test', ...options });

/** A member in a process of its own that offers fixtures/tasks.mjs as 'tasks', with its workers started. */
export async function startOffering(servers, options = {}, poolOptions = {}) {
  const member = await startMember(servers, { name: 'test', ...options });
  await member.run(async ({ cluster, Pool, entry, fixture, state }, poolOptions) => {
    state.pool = new Pool(entry(fixture('tasks.mjs')), { concurrency: 1, ...poolOptions });
    await state.pool.ready();
    state.withdraw = await cluster.offer('tasks', state.pool);
  }, poolOptions);
  return member;
}

/** A file for the tasks to write to, until the end of the test. */
export function newHistory() {
  const folder = mkdtempSync(join(tmpdir(), 'manycore-history-'));
  const file = join(folder, 'history');
  writeFileSync(file, '');
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  const lines = (start = '') =>
    readFileSync(file, 'utf8')
      .split('\n')
      .filter((line) => line !== '' && line.startsWith(start));
  return {
    file,
    lines,
    until: (start: string, count = 1) =>
      expect.poll(() => lines(start).length, PATIENTLY).toBeGreaterThanOrEqual(count),
  };
}
