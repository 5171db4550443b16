// Loads the built modules, as they ship, into a thread of the model: with stand-ins for some globals and imports.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join, posix } from 'node:path';
import { compileFunction } from 'node:vm';
import { transformSync } from 'esbuild';
import { root } from '../../support/program.js';

/** A change to a module's text: a smaller table, or a planted fault. `file` is a path in dist/, without `.js`. */
export type Patch = readonly [file: string, find: string | RegExp, replacement: string];

const requireBuiltIn = createRequire(import.meta.url);
/** With the default export that `__toESM` would have added. */
const builtIn = (name: string): object =>
  Object.create(requireBuiltIn(name), { default: { value: requireBuiltIn(name) } });
const compiled = new Map<string, Function>();

function patchedText(file: string, patches: readonly Patch[]): string {
  let text = readFileSync(join(root, /^(runtime|ractor|io)\//.test(file) ? 'build' : 'dist', `${file}.js`), 'utf8');
  for (const [, find, replacement] of patches.filter(([target]) => target === file)) {
    const changed = text.replace(find, replacement);
    if (changed === text) throw new Error(`${file} no longer contains ${find}: update the patch`);
    text = changed;
  }
  return text;
}

function resolve(specifier: string, parent: string): string {
  // Stubs stand for all of a package's lists at once.
  if (specifier.startsWith('#runtime:')) return 'runtime/internal';
  if (specifier.startsWith('#')) return specifier.includes('/') ? specifier.slice(1) : `${specifier.slice(1)}/internal`;
  return posix.join(posix.dirname(parent), specifier).replace(/\.js$/, '');
}

export class Modules {
  private readonly patches: readonly Patch[];
  private readonly factories = new Map<string, Function>();
  private readonly resolved = new Map<string, string>();

  constructor(patches: readonly Patch[]) {
    this.patches = patches;
    // Checked now, so that a stale patch is never taken for a fault that the search has found.
    for (const [file] of patches) patchedText(file, patches);
  }

  private factoryOf(file: string, globals: object): Function {
    let factory = this.factories.get(file);
    if (factory !== undefined) return factory;
    const text = patchedText(file, this.patches);
    factory = compiled.get(text);
    if (factory === undefined) {
      const { code } = transformSync(text, { format: 'cjs', define: { 'import.meta.url': '""' } });
      // A namespace import would otherwise be copied, member by member, on every replay.
      const lean = code.replaceAll(/__toESM\((require\([^)]*\))[^)]*\)/g, '$1');
      factory = compileFunction(lean, ['module', 'require', ...Object.keys(globals)], { filename: file });
      compiled.set(text, factory);
    }
    this.factories.set(file, factory);
    return factory;
  }

  /** A loader with module state of its own, as each real thread has. */
  instantiate(globals: object, stubs: Record<string, object>): (file: string) => unknown {
    const instances = new Map<string, { exports: object }>();
    const load = (file: string): unknown => {
      if (file in stubs) return stubs[file];
      let module = instances.get(file);
      if (module === undefined) {
        instances.set(file, (module = { exports: {} }));
        const require = (specifier: string): unknown => {
          if (specifier.startsWith('node:')) return builtIn(specifier);
          const key = `${file} ${specifier}`;
          if (!this.resolved.has(key)) this.resolved.set(key, resolve(specifier, file));
          return load(this.resolved.get(key)!);
        };
        this.factoryOf(file, globals)(module, require, ...Object.values(globals));
      }
      return module.exports;
    };
    return load;
  }
}
