// What the nearest tsconfig.json says about running a file.
import { existsSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { TsConfigResult } from 'get-tsconfig';
import { getTsconfig } from './dependencies.js';
import { findSource, isFile, isLibrary, isPath, isUsers } from './files.js';

interface Project {
  options: NonNullable<TsConfigResult['config']['compilerOptions']>;
  matchPaths: ((specifier: string) => string[]) | null;
}

const projects = new Map<string, Project | undefined>();

function projectOf(folder: string): Project | undefined {
  if (!projects.has(folder)) {
    const path = join(folder, 'tsconfig.json');
    const above = dirname(folder);
    projects.set(folder, existsSync(path) ? readProject(path) : above === folder ? undefined : projectOf(above));
  }
  return projects.get(folder);
}

function readProject(path: string): Project | undefined {
  const { createPathsMatcher, parseTsconfig } = getTsconfig();
  try {
    const config = parseTsconfig(path);
    return { options: config.compilerOptions ?? {}, matchPaths: createPathsMatcher({ path, config }) };
  } catch (error) {
    // Not an error: what it extends is often a development dependency, and most programs need nothing from it.
    process.emitWarning(`manycore ignores the paths and decorators of ${path}: ${(error as Error).message}`);
    return undefined;
  }
}

/** The file that `paths` or `baseUrl` gives for an import in the file at `importer`. */
export function findMapped(specifier: string, importer: string): URL | undefined {
  if (isPath(specifier) || isBuiltin(specifier) || isLibrary(specifier) || URL.canParse(specifier)) return undefined;
  if (!isUsers(importer)) return undefined;
  for (const candidate of projectOf(dirname(importer))?.matchPaths?.(specifier) ?? []) {
    const url = pathToFileURL(candidate);
    const found = isFile(url) ? url : findSource(url, true);
    if (found !== undefined && !/\.d\.[cm]?ts$/.test(found.pathname)) return found;
  }
  return undefined;
}

export interface Decorators {
  metadata: boolean;
  /** Fields are assigned and not defined, so that they do not hide an accessor which a decorator has made. */
  assignsFields: boolean;
}

/** Undefined unless the file may have decorators, and they are TypeScript's experimental ones. */
export function decoratorsOf(source: string, path: string): Decorators | undefined {
  const mayHaveSome = /^(?!\s*\/?\*)(.*[\s(,{};])?@[\w$(]/m.test(source);
  const options = mayHaveSome ? projectOf(dirname(path))?.options : undefined;
  if (!options?.experimentalDecorators) return undefined;
  const defines = options.useDefineForClassFields ?? !/^es([356]|201\d|202[01])$/i.test(options.target ?? '');
  return { metadata: options.emitDecoratorMetadata === true, assignsFields: !defines };
}
