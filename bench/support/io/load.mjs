// Loads an HTTP server of this process with wrk.
import { execFile, spawnSync } from 'node:child_process';
import { promisify } from 'node:util';
import { cpuTime } from '../usage.mjs';

export const NO_WRK = spawnSync('wrk', ['--version']).error && 'wrk is not installed';

const MS_PER = { us: 0.001, ms: 1, s: 1000 };

export async function load(port) {
  const args = ['-t1', '-c64', '-d1s', '--latency', `http://127.0.0.1:${port}/`];
  const cpuBefore = cpuTime();
  const { stdout } = await promisify(execFile)('wrk', args, { timeout: 20_000 });
  if (/Socket errors|Non-2xx/.test(stdout)) throw new Error(`wrk saw failures:\n${stdout}`);
  const [, p99, unit] = /99%\s+([\d.]+)(\w+)/.exec(stdout);
  return {
    value: Number(/Requests\/sec:\s+([\d.]+)/.exec(stdout)[1]),
    p99: p99 * MS_PER[unit],
    cpu: (cpuTime() - cpuBefore) / Number(/(\d+) requests in/.exec(stdout)[1]),
  };
}

export const underLoad =
  (start) =>
  async ({ quick }) => {
    const { port } = await start();
    if (!quick) await load(port);
    return { measure: () => load(port) };
  };
