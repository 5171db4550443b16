// The resolve and load hooks, in the two forms that Node takes them.
import { readFileSync } from 'node:fs';
import type { LoadFnOutput, LoadHook, ResolveFnOutput, ResolveHook } from 'node:module';
import { fileURLToPath } from 'node:url';
import { compileOrRecall } from '../cache.js';
import { findSource, isPath, isTransformable, needsCompiling } from '../files.js';
import { findMapped } from '../tsconfig.js';
import { knownModules, ON_BEHALF } from './tables.js';

type Synchronous<Hook extends ResolveHook | LoadHook, Output> = (
  request: string,
  context: Parameters<Hook>[1],
  next: (request: string, context: Parameters<Hook>[1]) => Output,
) => Output;

type Request = [specifier: string, context: Parameters<ResolveHook>[1]];

/** The answer, or the request to pass on. */
function redirect(...[specifier, context]: Request): ResolveFnOutput | Request {
  if (specifier.startsWith(ON_BEHALF)) {
    const [inner, parentURL] = JSON.parse(decodeURIComponent(specifier.slice(ON_BEHALF.length)));
    return redirect(inner, { ...context, parentURL });
  }
  const { parentURL } = context;
  const known = parentURL && knownModules.get(parentURL)?.imports.get(specifier);
  if (known) return { url: known, shortCircuit: true };
  if (!parentURL?.startsWith('file:')) return [specifier, context];
  const source = isPath(specifier)
    ? findSource(new URL(specifier, parentURL), needsCompiling(new URL(parentURL).pathname))
    : findMapped(specifier, fileURLToPath(parentURL));
  if (source === undefined) return [specifier, context];
  // require() passes through these hooks too, and takes no URL.
  return [[...context.conditions].includes('require') ? fileURLToPath(source) : source.href, context];
}

/** A `#name` from package.json may map to a .js file that exists only as TypeScript. */
function recover(error: unknown): ResolveFnOutput {
  const { code, url } = error as { code?: string; url?: string };
  const source = code === 'ERR_MODULE_NOT_FOUND' && url && findSource(new URL(url), false);
  if (!source) throw error;
  return { url: source.href, shortCircuit: true };
}

export const resolveSync: Synchronous<ResolveHook, ResolveFnOutput> = (specifier, context, next) => {
  const request = redirect(specifier, context);
  try {
    return Array.isArray(request) ? next(...request) : request;
  } catch (error) {
    return recover(error);
  }
};

export const resolve: ResolveHook = async (specifier, context, next) => {
  const request = redirect(specifier, context);
  return Array.isArray(request) ? Promise.resolve(next(...request)).catch(recover) : request;
};

/** What Node cannot load by itself. */
function loadOwn(url: string): LoadFnOutput | undefined {
  const embedded = knownModules.get(url)?.code;
  if (embedded !== undefined) return { format: 'module', source: embedded, shortCircuit: true };
  if (!url.startsWith('file:')) return undefined;
  const path = fileURLToPath(url);
  if (!needsCompiling(path)) return undefined;
  const { code, format } = compileOrRecall(readFileSync(path, 'utf8'), path);
  return { format, source: code, shortCircuit: true };
}

function transformLoaded(url: string, loaded: LoadFnOutput): LoadFnOutput {
  const { format, source } = loaded;
  if (!source || (format !== 'module' && format !== 'commonjs') || !url.startsWith('file:')) return loaded;
  const path = fileURLToPath(url);
  if (!isTransformable(path)) return loaded;
  const text = typeof source === 'string' ? source : new TextDecoder().decode(source);
  const { code } = compileOrRecall(text, path, format);
  return code === text ? loaded : { ...loaded, source: code };
}

export const loadSync: Synchronous<LoadHook, LoadFnOutput> = (url, context, next) =>
  loadOwn(url) ?? transformLoaded(url, next(url, context));

export const load: LoadHook = async (url, context, next) => {
  const own = loadOwn(url);
  // Without a source, CommonJS goes to the classic loader and require-hooks.ts, and gets the whole of `require`.
  if (own?.format === 'commonjs') return { format: 'commonjs', shortCircuit: true };
  return own ?? transformLoaded(url, await next(url, context));
};
