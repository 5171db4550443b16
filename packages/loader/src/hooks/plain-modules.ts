// Before Node 22.15, module hooks cost a thread. This looks ahead through a module's imports to see whether Node can
// load them all by itself. It goes by their text, and whatever it is unsure of needs the hooks.
import { existsSync, readFileSync, realpathSync } from 'node:fs';
import { createRequire, isBuiltin } from 'node:module';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { compileOrRecall } from '../cache.js';
import { isInstalled, isLibrary, isPath, isTransformable, needsCompiling } from '../files.js';
import { findMapped } from '../tsconfig.js';

const SPECIFIER = /(?:(?<!\.)\b(?:from|import|require)|\bimport\.meta\.resolve)[\s(]*(['"`])(.*?)\1/g;
const UNKNOWN_SPECIFIER =
  /\b(import|require|meta\.resolve)\s*\((?!\s*(['"`])[^'"`$\\]*\2\s*[,)])|\b(from|import)\s*\/[*/]|\bcreateRequire\b/;

/** Not one that is linked, since that counts as the user's own code. */
function isInstalledPackage(specifier: string, importer: string): boolean {
  const [name] = /^(@[^/]+\/)?[^/]*/.exec(specifier)!;
  const folders = createRequire(importer).resolve.paths(name) ?? [];
  const found = folders.map((folder) => join(folder, name)).find(existsSync);
  return found !== undefined && isInstalled(realpathSync(found));
}

/** With `packages` false, a package needs the hooks too, since it may go on to import files of the user's. */
export function loadsWithoutHooks(specifier: string, importer: string, packages: boolean): boolean {
  const seen = new Set<string>();

  function isPlainImport(request: string, from: string): boolean {
    if (isBuiltin(request) || isLibrary(request)) return true;
    if (!isPath(request)) return packages && !findMapped(request, from) && isInstalledPackage(request, from);
    const path = realpathSync(request.startsWith('file:') ? fileURLToPath(request) : resolve(from, '..', request));
    if (seen.has(path) || path.endsWith('.json')) return true;
    seen.add(path);
    if (needsCompiling(path)) return false;
    if (!isTransformable(path)) return packages && isInstalled(path);
    const source = readFileSync(path, 'utf8');
    if (UNKNOWN_SPECIFIER.test(source)) return false;
    // CommonJS is transformed by require-hooks.ts.
    const isModule = /\b(import|export)\b/.test(source) && !path.endsWith('.cjs');
    if (isModule && compileOrRecall(source, path, 'module').code !== source) return false;
    return Array.from(source.matchAll(SPECIFIER)).every((match) => isPlainImport(match[2], path));
  }

  try {
    return isPlainImport(specifier, importer);
  } catch {
    // A file that is missing may exist as TypeScript, and a syntax error is reported when the file is loaded.
    return false;
  }
}
