// The slow path for an inline body: checks that it is isolated, and writes its recipe.
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { IsolationError } from '../errors.js';
import { warn } from '../output/streams.js';
import { type Refusal, resolveNames } from './bindings.js';
import { callersOf, describeSite } from './call-site.js';
import { inspectClosure } from './closure.js';
import { parentUrls, storeRecipe } from './recipe.js';
import type { Source } from './source.js';
import { shareSourceMap } from './source-maps.js';

/** How far up the stack the body's own file is looked for. */
const DEEPEST_WRAPPER = 8;

let warnedOfNoInspector = false;

export interface Examined {
  id: number;
  /** How many frames lead from the call to the file that the body is written in. */
  depth: number;
}

export function examineInline(body: Function, name: string, source: Source, api: Function): Examined {
  if (source.keyword) throw usesKeyword(source.keyword, api);
  const closure = inspectClosure(body);
  if (!closure && source.names.size > 0 && !warnedOfNoInspector) {
    warnedOfNoInspector = true;
    warn(
      "node:inspector is not available, so an inline body's outer names are judged by their spelling: " +
        'a variable of yours that is named like a global or a manycore export is taken for that. entry() is not affected.',
    );
  }
  const { bindings, refusals } = resolveNames(source, closure?.scopes);
  if (refusals.length > 0) throw notIsolated(refusals, api);

  const callers = Array.from(callersOf(api, DEEPEST_WRAPPER), (frame) => frame.getFileName() ?? '');
  const found = closure?.place ?? { file: callers[0] || '[body]', line: 0, column: source.anchor };
  const parentUrl = parentUrls.get(found.file) ?? toUrl(found.file);
  const place = { ...found, column: found.column - source.anchor - source.shift };
  const sourceMap = shareSourceMap(found.file);
  const id = storeRecipe({ name, expression: source.expression, bindings, place, sourceMap, parentUrl });
  return { id, depth: Math.max(1, callers.findIndex((file) => toUrl(file) === toUrl(found.file)) + 1) };
}

/** Code from `node -e` or the REPL has a name but no file, and imports from the working directory. */
function toUrl(file: string): string {
  return /^(file|data|https?):/.test(file) ? file : pathToFileURL(resolve(file)).href;
}

function isolationError(problem: string, api: Function): IsolationError {
  const error = new IsolationError(`the body given at ${describeSite(api)} ${problem}`);
  Error.captureStackTrace(error, api);
  return error;
}

function usesKeyword(keyword: string, api: Function): IsolationError {
  return isolationError(
    `uses \`${keyword}\` of the code around it, which cannot follow it to another thread. Pass what it needs as arguments.`,
    api,
  );
}

const REMEDIES: Record<Refusal['reason'], (names: string) => string> = {
  variable: (names) => `Pass ${names} as an argument.`,
  code: (names) =>
    `Define or \`await import()\` ${names} inside the body, move the body to a module and use entry(), ` +
    'or run with --import manycore/register, which lets a body use the imports and top-level functions of its file.',
  undeclared: (names) =>
    `Declare ${names} in the body or, for a global that only the worker has, go through globalThis.`,
};

function notIsolated(refusals: Refusal[], api: Function): IsolationError {
  const list = (some: Refusal[]) => some.map(({ name }) => `\`${name}\``).join(', ');
  const remedies = Object.entries(REMEDIES).flatMap(([reason, remedy]) => {
    const affected = refusals.filter((refusal) => refusal.reason === reason);
    return affected.length > 0 ? remedy(list(affected)) : [];
  });
  const noun = refusals.length > 1 ? 'names' : 'name';
  return isolationError(
    `uses the outer ${noun} ${list(refusals)}, which cannot follow it to another thread. ${remedies.join(' ')}`,
    api,
  );
}
