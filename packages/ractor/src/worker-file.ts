import { existsSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { carriedWorker, installedFile } from '#runtime:bodies';
import { RactorError } from '#runtime:errors';

/** Beside this module; or, if this module has been bundled into the program, in the same build, installed. With neither, the bundle's own text serves. */
const CANDIDATES = [
  () => new URL(['.', 'worker-main.js'].join('/'), import.meta.url),
  () => pathToFileURL(installedFile('ractor/worker-main.js')),
];

let found: URL | undefined;

function exists(candidate: () => URL): boolean {
  try {
    return existsSync(candidate());
  } catch {
    return false;
  }
}

export function workerFile(): URL {
  found ??= CANDIDATES.find(exists)?.() ?? carriedWorker();
  if (found !== undefined) return found;
  throw new RactorError(
    'manycore cannot find its worker file, as happens when it is bundled into a program and the same version is not ' +
      'installed. Add manycore/plugin to the build, ' +
      "or mark 'manycore' as external and deploy node_modules/manycore and its dependencies with the bundle.",
  );
}
