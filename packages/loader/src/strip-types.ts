import { oxcTransform } from './dependencies.js';
import type { Format } from './files.js';
import { throwIfInvalid } from './syntax-errors.js';

/** What oxc leaves of imports and exports that were all of types. Only comments come after it. */
const EMPTY_EXPORT = /(?<=^|\n)export \{\};(?=(\s|\/\/.*\n|\/\*((?!\*\/)[^])*\*\/)*$)/;

/** Compiles TypeScript and JSX, and lowers what the oldest supported Node lacks. `using` then calls `babelHelpers`. */
export function stripTypes(source: string, path: string, sourceType: Format) {
  const { code, map, errors, helpersUsed } = oxcTransform().transformSync(path, source, {
    sourceType,
    target: 'node20.19',
    helpers: { mode: 'External' as never },
    sourcemap: true,
  });
  throwIfInvalid(errors, path);
  const bare = sourceType === 'commonjs' ? code.replace(EMPTY_EXPORT, '') : code;
  return { code: bare, mappings: map!.mappings, usesHelpers: 'usingCtx' in helpersUsed };
}
