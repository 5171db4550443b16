import { join } from 'node:path';
import { root, runNode, type RunOptions } from './program.js';

/** Runs an example as `npm run example` does, without the cost of that script's own process. */
export const example = ([name, ...args]: string[], options?: RunOptions) =>
  runNode(['--import', 'manycore/register', join(root, 'examples', `${name}.ts`), ...args], options);
