// A contender that makes its calls in a new process for every round.
import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const PROGRAM = fileURLToPath(new URL('cold-calls.mjs', import.meta.url));

export const inNewProcess =
  (contender, { count, pause = 0, figure }) =>
  ({ quick }) => ({
    async measure() {
      const args = [PROGRAM, contender, quick ? count / 10 : count, pause];
      const { stdout } = await promisify(execFile)(process.execPath, args, { timeout: 30_000 });
      const cost = JSON.parse(stdout);
      return figure === 'cpu' ? cost.cpu : { value: cost[figure], p99: cost.p99, cpu: cost.cpu };
    },
  });
