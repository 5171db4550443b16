// The one transform behind manycore/register, manycore/plugin and the command. TypeScript stays TypeScript.
import MagicString from 'magic-string';
import { parseSync, type Program } from 'oxc-parser';
import type { Format } from './files.js';
import { Lifting } from './lifting/lift.js';
import { findSites } from './lifting/sites.js';
import { addSafepoints, loopsToPreempt } from './preemption/safepoints.js';
import { findThreadCode } from './preemption/thread-code.js';
import { throwIfInvalid } from './syntax-errors.js';
import { isLibrary, Origins } from './syntax/origins.js';
import { Scopes } from './syntax/scopes.js';
import { stringValue } from './syntax/tree.js';

export interface Transform {
  /** What the file's lifted code imports. */
  specifiers: string[];
  /** `table` is the JSON of a `ModuleTable`, from a bundler. */
  render(table?: string): { code: string; mappings: string };
}

export function parse(source: string, path: string, format?: Format) {
  const sourceType = format ?? (path.endsWith('.cjs') ? 'commonjs' : /\.m[jt]s$/.test(path) ? 'module' : 'unambiguous');
  let parsed = parseSync(path, source, { sourceType, preserveParens: true });
  if (parsed.errors.length > 0 && path.endsWith('.js')) {
    // Which only CommonJS allows: a return at the top level.
    const second = parseSync(path, source, { sourceType: 'commonjs', preserveParens: true });
    if (second.errors.length === 0) parsed = second;
  }
  throwIfInvalid(parsed.errors, path);
  return parsed;
}

function firstStatement(program: Program): number {
  return program.body.find((node) => node.type !== 'ExpressionStatement' || !node.directive)!.start;
}

/** Undefined if the file needs no change. Without a `format`, the file's syntax decides it. */
export function analyse(source: string, path: string, format?: Format): Transform | undefined {
  const { program } = parse(source, path, format);
  const scopes = new Scopes(program);
  // The output of the transform may come round again, as when a bundle is run under the loader.
  if (scopes.references.some(({ name }) => name === '__manycore')) return undefined;
  const origins = new Origins(scopes);
  const sites = findSites(origins);
  const loops = loopsToPreempt(findThreadCode(origins), scopes);
  const library = scopes.nodes.map(stringValue).find((text) => text !== undefined && isLibrary(text));
  if (library === undefined || sites.length + loops.length === 0) return undefined;
  const lifting = sites.length > 0 ? new Lifting(origins, sites, source, path) : undefined;

  return {
    specifiers: lifting?.specifiers ?? [],
    render(table) {
      const text = new MagicString(source);
      addSafepoints(loops, text, scopes);
      // The library defines `__manycore`, and the file's own import of it may come later or be only for types.
      const start = program.sourceType === 'module' ? `import '${library}';` : `require('${library}');`;
      text.appendLeft(firstStatement(program), `;${start} ${lifting?.apply(text, table) ?? ''}\n`);
      return { code: text.toString(), mappings: text.generateMap({ hires: 'boundary' }).mappings };
    },
  };
}
