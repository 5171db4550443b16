import { createRequire } from 'node:module';
import { constants } from 'node:os';
import { isMainThread } from 'node:worker_threads';
import type Koffi from 'koffi';
import { withoutTermination } from '#runtime:memory';
import { checkPlatform, platform } from './platforms.js';

let loaded: typeof Koffi | undefined;
let library: ReturnType<typeof Koffi.load> | undefined;

/**
 * The only way to koffi, which is loaded on first use. It aborts the process if its thread is terminated while it loads,
 * binds or makes an object. Calling a C function that is already bound is safe, and so is reading errno.
 */
export const withKoffi = <T>(use: (koffi: typeof Koffi) => T): T => withoutTermination(() => use(loaded ?? load()));

/** A C declaration or, for a name that is no C identifier, its parts. */
export type Prototype = string | [name: string, result: string, parameters: string[]];

export const bindLibc = (prototype: Prototype): ((...args: unknown[]) => number) =>
  withKoffi((koffi) => {
    library ??= koffi.load(platform.library);
    return typeof prototype === 'string' ? library.func(prototype) : library.func(...prototype);
  });

function areAddonsRefused(): boolean {
  try {
    process.dlopen({}, '');
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ERR_DLOPEN_DISABLED';
  }
  return false;
}

function load(): typeof Koffi {
  checkPlatform();
  const require = createRequire(import.meta.url);
  try {
    loaded = require('koffi') as typeof Koffi;
  } catch (cause) {
    if (areAddonsRefused()) {
      throw new Error(
        'manycore/io calls the C library through an addon: run with --allow-addons, and without --no-addons',
        { cause },
      );
    }
    throw new Error(
      'manycore/io could not load koffi, through which it calls the C library. Install with optional dependencies ' +
        '(they hold its prebuilt binary), and keep manycore external when bundling.',
      { cause },
    );
  }
  // Node unloads an addon when the last worker that loaded it ends, and only then has libuv call into it to close its
  // poll handle, which crashes the process. A reference that is never given up keeps the code in place.
  if (!isMainThread) {
    const dlopen = bindLibc('void *dlopen(const char *, int)');
    for (const path in require.cache) if (path.endsWith('koffi.node')) dlopen(path, constants.dlopen.RTLD_LAZY);
  }
  return loaded;
}
