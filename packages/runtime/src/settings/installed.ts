// A copy of the library that has been bundled into a program starts its threads from the installed package.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';

/** scripts/link.mjs puts a hash of the code here, and in dist/linked/build.txt. */
const BUILD = '$BUILD';

/** The path of a file in the installed package's dist/. Throws unless that is this very build: another would misread the shared memory. */
export function installedFile(file: string): string {
  const folder = dirname(createRequire(import.meta.url).resolve('manycore/package.json'));
  let build;
  try {
    build = readFileSync(join(folder, 'dist/linked/build.txt'), 'utf8');
  } catch {
    // The first releases have no such file.
  }
  if (build !== BUILD) throw new Error(`${folder} is not the build of manycore that is in the bundle`);
  return join(folder, 'dist', file);
}
