// Which files the loader touches, and where a module's source is.
import { statSync } from 'node:fs';
import { sep } from 'node:path';
import { fileURLToPath } from 'node:url';

export type Format = 'module' | 'commonjs';

const libraryFolder = fileURLToPath(new URL('..', import.meta.url));

/** TypeScript or JSX. */
export const needsCompiling = (path: string): boolean => /\.([cm]?ts|[jt]sx)$/.test(path);

export const isInstalled = (path: string): boolean => /[\\/]node_modules[\\/]/.test(path);

/** The user's own JavaScript and TypeScript. */
export function isTransformable(path: string): boolean {
  return (
    /\.([cm]?[jt]s|[jt]sx)$/.test(path) && !isInstalled(path) && !path.replaceAll('/', sep).startsWith(libraryFolder)
  );
}

/** False for nearly every file, which then is never parsed. */
export const mentionsLibrary = (source: string): boolean => /['"`]manycore(\/[a-z]+)?['"`]/.test(source);

function isFile(url: URL): boolean {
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
