// Three processes share a pool and actors over NATS. One is killed, and the work goes on. It needs nats-server
import { type ChildProcess, fork, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { connect } from '@nats-io/transport-node';
import { joinCluster } from 'manycore/nats';
import type { Counter, countPrimes } from './support/cluster-work.ts';

const folder = mkdtempSync(join(tmpdir(), 'manycore-example-'));
const children: ChildProcess[] = [];
process.on('exit', () => {
  for (const child of children.reverse()) child.kill('SIGKILL');
  rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
});
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

/** Starts a server with JetStream on a free port of this machine, and gives its address. */
async function startServer(): Promise<string> {
  const flags = ['--addr', '127.0.0.1', '--port', '-1', '--jetstream', '--store_dir', folder];
  const server = spawn(process.env.NATS_SERVER || 'nats-server', flags, { stdio: ['ignore', 'ignore', 'pipe'] });
  await once(server, 'spawn').catch(() => {
    console.error('This example needs nats-server on the PATH, or its path in NATS_SERVER.');
    console.error('To get it: `apt-get install nats-server` (it goes in /usr/sbin) or `brew install nats-server`.');
    process.exit(2);
  });
  children.push(server);
  return new Promise((resolve, reject) => {
    server.on('exit', (code) => reject(new Error(`nats-server ended with code ${code}`)));
    createInterface(server.stderr).on('line', (line) => {
      const address = /client connections on (\S+)/.exec(line)?.[1];
      if (address !== undefined) resolve(address);
    });
  });
}

async function startMember(name: string): Promise<ChildProcess> {
  const env = { ...process.env, MEMBER: name };
  const member = fork(new URL('support/cluster-member.ts', import.meta.url), [servers, folder], { env });
  children.push(member);
  await once(member, 'message');
  return member;
}

const servers = await startServer();
const [, memberB] = await Promise.all(['a', 'b', 'c'].map(startMember));

const connection = await connect({ servers });
const cluster = await joinCluster(connection, { name: 'example', lease: 2000 });
// Counting primes twice does no harm, so a call whose member is lost may go to another.
const primes = cluster.pool<typeof countPrimes>('primes').with({ retries: 2 });
const counters = await cluster.actors<Counter>('counters');

const tally = (names: string[]) =>
  [...new Set(names)]
    .sort()
    .map((name) => `${name} ${names.filter((each) => each === name).length}`)
    .join(', ');

async function round(title: string, meanwhile?: () => void): Promise<void> {
  const calls = Array.from({ length: 30 }, (_, i) => primes.run(200_000 + i));
  await Promise.race(calls);
  meanwhile?.();
  const results = await Promise.all(calls);
  const counts = await Promise.all(Array.from({ length: 12 }, (_, i) => counters.get(`counter ${i}`).add()));
  console.log(title);
  console.log(`  ${results.length} pool calls answered by ${tally(results.map(({ member }) => member))}`);
  const values = [...new Set(counts.map(({ count }) => count))];
  console.log(`  ${counts.length} counters at ${values}, hosted by ${tally(counts.map(({ member }) => member))}`);
}

await round('Three members:');
await round('Member b is killed in the middle of the calls:', () => memberB.kill('SIGKILL'));
await round('Two members:');

await cluster.leave();
await connection.close();
process.exit();
