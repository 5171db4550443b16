import type { TransformOptions } from 'oxc-transform';
import { oxcTransform } from './dependencies.js';
import type { Format } from './files.js';
import { HELPERS } from './helpers.js';
import { composeMappings } from './source-maps.js';
import { throwIfInvalid } from './syntax-errors.js';
import { decoratorsOf } from './tsconfig.js';

/** What oxc leaves of imports and exports that were all of types. Only comments come after it. */
const EMPTY_EXPORT = /(?<=^|\n)export \{\};(?=(\s|\/\/.*\n|\/\*((?!\*\/)[^])*\*\/)*$)/;

function transform(source: string, path: string, options: TransformOptions) {
  const common = { helpers: { mode: 'External' as never }, sourcemap: true };
  const { code, map, errors, helpersUsed } = oxcTransform().transformSync(path, source, { ...common, ...options });
  throwIfInvalid(errors, path);
  return { code, mappings: map!.mappings, used: Object.keys(helpersUsed) };
}

function lower(source: string, path: string, sourceType: Format) {
  const lowering = { sourceType, target: 'node20.19' };
  const decorators = decoratorsOf(source, path);
  if (decorators === undefined) return transform(source, path, lowering);
  // In a pass of their own: oxc misses the decorators of a class that a top-level `using` has moved into a block.
  const first = transform(source, path, {
    sourceType,
    decorator: { legacy: true, emitDecoratorMetadata: decorators.metadata },
    assumptions: { setPublicClassFields: decorators.assignsFields },
    typescript: { removeClassFieldsWithoutInitializer: decorators.assignsFields },
  });
  const { code, mappings, used } = transform(first.code, path, { ...lowering, lang: 'js' });
  return { code, mappings: composeMappings(mappings, first.mappings), used: [...first.used, ...used] };
}

/** Compiles TypeScript and JSX, and lowers what the oldest supported Node lacks. `helpers` must follow the code. */
export function stripTypes(source: string, path: string, sourceType: Format) {
  const { code, mappings, used } = lower(source, path, sourceType);
  let bare = sourceType === 'commonjs' ? code.replace(EMPTY_EXPORT, '') : code;
  let helpers = '';
  for (const [key, [name, helper]] of Object.entries(HELPERS)) {
    if (!used.includes(key)) continue;
    // Padded, so that the columns of the source map hold.
    const call = `babelHelpers.${key}(`;
    bare = bare.replaceAll(call, `${name}(`.padEnd(call.length));
    helpers += `\n${String(helper).replace(/^function [\w$]+/, `function ${name}`)}`;
  }
  return { code: bare, mappings, helpers };
}
