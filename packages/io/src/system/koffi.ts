import { createRequire } from 'node:module';
import { constants } from 'node:os';
import { isMainThread } from 'node:worker_threads';
import type Koffi from 'koffi';
import { checkPlatform, platform } from './platforms.js';

let loaded: typeof Koffi | undefined;
let library: ReturnType<typeof Koffi.load> | undefined;

/** Loads it on first use. */
export const koffi = (): typeof Koffi => loaded ?? load();

export const cLibrary = () => (library ??= koffi().load(platform.library));

function load(): typeof Koffi {
  checkPlatform();
  const require = createRequire(import.meta.url);
  try {
    loaded = require('koffi') as typeof Koffi;
  } catch (cause) {
    throw new Error(
      'manycore/io could not load koffi, through which it calls the C library. Install with optional dependencies ' +
        '(they hold its prebuilt binary), and keep manycore external when bundling.',
      { cause },
    );
  }
  // Node unloads an addon when the last worker that loaded it ends, and only then has libuv call into it to close its
  // poll handle, which crashes the process. A reference that is never given up keeps the code in place.
  if (!isMainThread) {
    const dlopen = cLibrary().func('void *dlopen(const char *, int)');
    for (const path in require.cache) if (path.endsWith('koffi.node')) dlopen(path, constants.dlopen.RTLD_LAZY);
  }
  return loaded;
}
