// Loads the linked core through V8's code cache, which saves each thread most of the time that it takes to start. The
// cache is in the loader's folder. Without one, or with one that V8 rejects, the core is compiled as usual.
const { getBuiltinModule } = process;
const fs = getBuiltinModule('node:fs');
const { join } = getBuiltinModule('node:path');
const { isMainThread, threadId } = getBuiltinModule('node:worker_threads');

/** Each installation, Node version and set of flags has two, of some 600 KB. */
const FILES_KEPT = 32;

/** Undefined where files may not be written, or someone else could have written them. */
function cacheFolder(): string | undefined {
  if (process.env['MANYCORE_NO_CACHE']) return undefined;
  const user = process.getuid?.();
  const folder = join(getBuiltinModule('node:os').tmpdir(), `manycore-cache-${user ?? 'user'}`);
  const found = fs.lstatSync(folder, { throwIfNoEntry: false });
  const isPrivate = !found || user === undefined || (found.uid === user && (found.mode & 0o077) === 0);
  return isPrivate ? folder : undefined;
}

function attempt<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

function save(name: string, data: Buffer): void {
  fs.mkdirSync(cacheFolder()!, { recursive: true, mode: 0o700 });
  const folder = cacheFolder()!;
  const file = join(folder, name);
  const partial = `${file}.${process.pid}.${threadId}`;
  fs.writeFileSync(partial, data);
  fs.renameSync(partial, file);
  const all = fs.readdirSync(folder).flatMap((each) => (each.startsWith('core-') ? join(folder, each) : []));
  const newestFirst = all.map((path) => ({ path, time: fs.statSync(path).mtimeMs })).sort((a, b) => b.time - a.time);
  for (const { path } of newestFirst.slice(FILES_KEPT)) fs.rmSync(path, { force: true });
}

/** The exports of the CommonJS `file`, or undefined if it cannot be read. `hash` is that of its text, which is ASCII. */
module.exports = (file: string, hash: string): object | undefined => {
  const text = attempt(() => fs.readFileSync(file, 'utf8'));
  if (text === undefined) return undefined;
  const { Script } = getBuiltinModule('node:vm');
  const folder = attempt(cacheFolder);
  // V8 refuses a cache that was made under other flags, but takes a patched file of the same length for the same.
  const changedAt = attempt(() => fs.statSync(file).mtimeMs);
  const key = [...`${file} ${changedAt} ${process.version} ${process.arch} ${flagNames()}`].reduce(
    (sum, character) => Math.imul(sum ^ character.charCodeAt(0), 0x01000193),
    0,
  );
  const nameFor = (isMain: boolean) => `core-${hash}-${(key >>> 0).toString(36)}.${isMain ? 'main' : 'worker'}`;
  const read = (isMain: boolean): Buffer | undefined => {
    const path = folder && join(folder, nameFor(isMain));
    // The folder is looked at again, since it may have been missing the first time.
    return path && fs.existsSync(path) ? attempt(() => (cacheFolder() ? fs.readFileSync(path) : undefined)) : undefined;
  };

  const own = read(isMainThread);
  const cachedData = own ?? (isMainThread ? undefined : read(true));
  const options = { __proto__: null, filename: file, cachedData };
  const script = new Script(`(function (module, require, __filename, importModule) {${text}\n})`, options);
  if (folder && (!own || script.cachedDataRejected)) {
    // By then each has compiled what it needs to start. The first worker is still booting, and finds the main thread's.
    const event: string = isMainThread ? 'worker' : 'beforeExit';
    process.once(event, () => attempt(() => save(nameFor(isMainThread), script.createCachedData())));
  }
  const core = { exports: {} };
  const importModule = (specifier: string) => import(specifier);
  script.runInThisContext()(core, getBuiltinModule('node:module').createRequire(file), file, importModule);
  return core.exports;
};

function flagNames(): string {
  const flags = [...process.execArgv, ...(process.env['NODE_OPTIONS']?.split(' ') ?? [])];
  return flags.flatMap((flag) => /^--[\w-]+/.exec(flag) ?? []).join();
}
