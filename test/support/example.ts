import { join } from 'node:path';
import { withoutStuckWarnings } from './json-program.js';
import { root, runNode, type RunOptions } from './program.js';

/** Runs an example as `npm run example` does, without the cost of that script's own process. */
export async function example([name, ...args]: string[], options?: RunOptions) {
  const file = join(root, 'examples', `${name}.ts`);
  const finished = await runNode(['--import', 'manycore/register', file, ...args], options);
  return { ...finished, stderr: withoutStuckWarnings(finished.stderr) };
}
