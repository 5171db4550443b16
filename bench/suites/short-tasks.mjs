// A pool that is saturated from its first call on. Every round is a new process.
import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const PROGRAM = fileURLToPath(new URL('../support/short-tasks.mjs', import.meta.url));

const inNewProcess =
  (contender) =>
  ({ quick }) => ({
    async measure() {
      const args = [PROGRAM, contender, quick ? 500 : 10_000];
      return Number((await promisify(execFile)(process.execPath, args, { timeout: 30_000 })).stdout);
    },
  });

export default {
  cold: {
    title: 'The first 10,000 tasks of 50 µs from 16 callers',
    rounds: 7,
    ours: inNewProcess('pool'),
    peers: { piscina: { faster: 1.8, goal: 3.7, setup: inNewProcess('piscina') } },
  },
};
