import { oxcTransform } from './dependencies.js';
import { throwIfInvalid } from './syntax-errors.js';

/** Compiles TypeScript and JSX, and lowers what the oldest supported Node lacks. `using` then calls `babelHelpers`. */
export function stripTypes(source: string, path: string, sourceType: 'commonjs' | 'unambiguous' | 'module') {
  const { code, map, errors, helpersUsed } = oxcTransform().transformSync(path, source, {
    sourceType,
    target: 'node20.19',
    helpers: { mode: 'External' as never },
    sourcemap: true,
  });
  throwIfInvalid(errors, path);
  return { code, mappings: map!.mappings, usesHelpers: 'usingCtx' in helpersUsed };
}
