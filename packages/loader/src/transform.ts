// The one transform behind manycore/register, manycore/plugin and the command. TypeScript stays TypeScript.
import MagicString from 'magic-string';
import { parseSync, type Program } from 'oxc-parser';
import { type Format, isLibrary, mentionsLibrary } from './files.js';
import { Lifting } from './lifting/lift.js';
import { bodiesOnly, findSites } from './lifting/sites.js';
import { addTurnChecks, findAsyncLoops } from './preemption/async-loops.js';
import { addSafepoints, loopsToPreempt } from './preemption/safepoints.js';
import { findThreadCode } from './preemption/thread-code.js';
import { throwIfInvalid } from './syntax-errors.js';
import { Origins } from './syntax/origins.js';
import type { Requests } from './syntax/requests.js';
import { Scopes } from './syntax/scopes.js';
import { stringValue, type Node } from './syntax/tree.js';

export interface Transform {
  /** What the file's lifted code imports. */
  requests: Requests;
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
  let program: Program;
  try {
    ({ program } = parse(source, path, format));
  } catch (error) {
    if (mentionsLibrary(source)) throw error;
    // It may be in a dialect that a later tool understands.
    return undefined;
  }
  const scopes = new Scopes(program);
  // The output of the transform, or the library itself, may come round again, as when a bundle is run under the loader.
  const isMarker = (node: Node) => (node.type === 'Identifier' ? node.name : stringValue(node)) === '__manycore';
  if (scopes.nodes.some(isMarker)) return undefined;
  const origins = new Origins(scopes);
  const library = scopes.nodes.map(stringValue).find((text) => text !== undefined && isLibrary(text));
  const sites = library ? findSites(origins) : [];
  const loops = library ? loopsToPreempt(findThreadCode(origins), scopes) : [];
  const asyncLoops = findAsyncLoops(scopes);
  const needsLibrary = sites.length + loops.length > 0;
  if (!needsLibrary && asyncLoops.length === 0) return undefined;
  const lifting = sites.length > 0 ? new Lifting(origins, sites, source, path) : undefined;

  return {
    requests: lifting?.requests ?? { imports: [], requires: [] },
    render(table) {
      const text = new MagicString(source);
      addSafepoints(loops, text, scopes);
      addTurnChecks(asyncLoops, text, bodiesOnly(scopes, sites));
      // The library defines `__manycore`, and the file's own import of it may come later or be only for types.
      const start = program.sourceType === 'module' ? `import '${library}';` : `require('${library}');`;
      if (needsLibrary) text.appendLeft(firstStatement(program), `;${start} ${lifting?.apply(text, table) ?? ''}\n`);
      return { code: text.toString(), mappings: text.generateMap({ hires: 'boundary' }).mappings };
    },
  };
}
