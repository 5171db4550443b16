// Where a native thread's code is: beside this module or, if that has been bundled, in the installed package.
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import type { Piscina } from 'piscina';

const MAIN = 'native-main.cjs';

let mainFile: string | undefined;

function locate(): string {
  const { resolve } = createRequire(import.meta.url ?? process.argv[1]);
  try {
    return resolve(`./${MAIN}`);
  } catch {
    try {
      return resolve(join(dirname(resolve('manycore/package.json')), 'dist/runtime/native', MAIN));
    } catch (cause) {
      const remedy = "mark 'manycore' as external in the bundler, and deploy node_modules/manycore with the bundle";
      throw new Error(`${MAIN} is missing, as happens when the library is bundled: ${remedy}`, { cause });
    }
  }
}

export const nativeMainFile = (): string => (mainFile ??= locate());

/** Synchronous, so that a call starts even if its caller never lets the event loop turn. */
export const loadPiscina = (): typeof Piscina => createRequire(nativeMainFile())('piscina') as typeof Piscina;
