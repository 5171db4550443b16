// Which files the loader touches, and where a module's source is.
import { statSync } from 'node:fs';
import { sep } from 'node:path';
import { fileURLToPath } from 'node:url';

export type Format = 'module' | 'commonjs';

const libraryFolder = fileURLToPath(new URL('..', import.meta.url));

/** TypeScript or JSX. */
export const needsCompiling = (path: string): boolean => /\.([cm]?ts|[jt]sx)$/.test(path);

export const isInstalled = (path: string): boolean => /[\\/]node_modules[\\/]/.test(path);

export const isInLibrary = (path: string): boolean => path.replaceAll('/', sep).startsWith(libraryFolder);

/** Neither a package's nor the library's, which may be linked. */
export const isUsers = (path: string): boolean => !isInstalled(path) && !isInLibrary(path);

export const isCodeFile = (path: string): boolean => /\.([cm]?[jt]s|[jt]sx)$/.test(path);

export const isTransformable = (path: string): boolean => isCodeFile(path) && isUsers(path);

export const isLibrary = (specifier: string): boolean => /^manycore(\/(?!register$|plugin$)[a-z]+)?$/.test(specifier);

export const isPath = (specifier: string): boolean => /^(\.\.?(\/|$)|\/|file:)/.test(specifier);

export const mentionsLibrary = (source: string): boolean => /['"`]manycore(\/[a-z]+)?['"`]/.test(source);

/** False for most files, which then are never parsed. */
export const mayNeedTransform = (source: string): boolean =>
  mentionsLibrary(source) || (/\b(async|__awaiter)\b/.test(source) && /\b(for|while)\s*(await\s*)?\(/.test(source));

export function isFile(url: URL): boolean {
  try {
    return statSync(url, { throwIfNoEntry: false })?.isFile() ?? false;
  } catch {
    // Node's own resolver has the better message for a path that cannot be looked at.
    return false;
  }
}

/**
 * The file that `url` stands for when there is none by that name: `x.ts` for `x.js`, as TypeScript has it. With
 * `guessExtension`, also `x.ts` or `x/index.ts` for `x`, as bundlers have it.
 */
export function findSource(url: URL, guessExtension: boolean): URL | undefined {
  if (isFile(url)) return undefined;
  const path = url.pathname.replace(/\/$/, '');
  let candidates: string[] = [];
  if (/\.([cm]?js|jsx)$/.test(path)) {
    candidates = [path.replace(/js(x?)$/, 'ts$1'), path.replace(/\.js$/, '.tsx')];
  } else if (guessExtension) {
    candidates = [path, `${path}/index`].flatMap((stem) => ['.ts', '.tsx', '.js', '.jsx'].map((end) => stem + end));
  }
  return candidates.map((pathname) => Object.assign(new URL(url), { pathname })).find(isFile);
}
