// Real nats-server processes on loopback. The tests and the benchmarks share this.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const running = new Set();
process.on('exit', () => running.forEach((child) => child.kill('SIGKILL')));

/** Spawns a process that does not outlive this one. */
export function spawnOwned(command, args, options) {
  const child = spawn(command, args, options);
  running.add(child);
  return child.once('exit', () => running.delete(child));
}

export async function killOwned(child) {
  if (running.has(child) && child.kill('SIGKILL')) await once(child, 'exit');
}

async function freePorts(count) {
  const listeners = Array.from({ length: count }, () => createServer().listen(0, '127.0.0.1'));
  await Promise.all(listeners.map((listener) => once(listener, 'listening')));
  const ports = listeners.map((listener) => listener.address().port);
  await Promise.all(listeners.map((listener) => once(listener.close(), 'close')));
  return ports;
}

class Server {
  log = '';

  constructor(program, port, monitorPort, config) {
    this.program = program;
    this.folder = mkdtempSync(join(tmpdir(), 'manycore-nats-'));
    this.url = `127.0.0.1:${port}`;
    this.monitorUrl = `http://127.0.0.1:${monitorPort}`;
    const lines = [`listen: "${this.url}"`, `http: "127.0.0.1:${monitorPort}"`, ...config(this.folder)];
    writeFileSync(join(this.folder, 'server.conf'), lines.join('\n'));
  }

  /** Also starts it again after `kill`, with the same address and store. */
  async start() {
    this.log = '';
    this.child = spawnOwned(this.program, ['-c', join(this.folder, 'server.conf')], {
      stdio: ['ignore', 'ignore', 'pipe'],
    });
    this.child.stderr.setEncoding('utf8').on('data', (text) => (this.log += text));
    await this.logs(/Server is ready/);
    return this;
  }

  logs(pattern) {
    return new Promise((resolve, reject) => {
      const check = () => pattern.test(this.log) && resolve();
      this.child.stderr.on('data', check);
      this.child.once('close', () => reject(new Error(`nats-server ended:\n${this.log}`)));
      check();
    });
  }

  /** A page of the server's own statistics, such as 'varz'. */
  async monitor(page) {
    return (await fetch(`${this.monitorUrl}/${page}`)).json();
  }

  kill() {
    return killOwned(this.child);
  }

  async stop() {
    await this.kill();
    rmSync(this.folder, { recursive: true, force: true });
  }
}

/** `count` servers, joined if there are several. `config` has more lines for each one's configuration file. */
export async function launchServers(program, count, { jetstream = false, config = [] } = {}) {
  const ports = await freePorts(3 * count);
  const routes = ports.slice(2 * count).map((port) => `127.0.0.1:${port}`);
  const cluster = (i) =>
    `cluster { name: test, listen: "${routes[i]}", routes: ${JSON.stringify(routes.map((to) => `nats://${to}`))} }`;
  const servers = routes.map(
    (_, i) =>
      new Server(program, ports[i], ports[count + i], (folder) => [
        `server_name: s${i}`,
        ...(jetstream ? [`jetstream { store_dir: ${JSON.stringify(folder)} }`] : []),
        ...(count > 1 ? [cluster(i)] : []),
        ...config,
      ]),
  );
  await Promise.all(servers.map((server) => server.start()));
  for (const server of servers) {
    const isJoined = async () =>
      new Set((await server.monitor('routez')).routes?.map((route) => route.remote_id)).size === count - 1 &&
      (!jetstream || (await server.monitor('jsz')).meta_cluster?.leader);
    if (count > 1) while (!(await isJoined())) await new Promise((resolve) => setTimeout(resolve, 20));
  }
  return servers;
}
