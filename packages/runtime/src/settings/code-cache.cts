// Loads the linked core through V8's code cache, which saves each thread most of the time that it takes to start. The
// cache is in the loader's folder. Without one, or with one that V8 rejects, the core is compiled as usual.
const { getBuiltinModule } = process;
const fs = getBuiltinModule('node:fs');
const { join } = getBuiltinModule('node:path');
const { isMainThread, threadId } = getBuiltinModule('node:worker_threads');

/** Each installation, Node version and set of flags has two, of some 600 KB. */
const FILES_KEPT = 32;
const MOST_GROWTH = 1.25;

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

const OPENING = '(function (module, require, __filename, importModule) {';
const CLOSING = '\n})';

/** The exports of the CommonJS `file`, or undefined if it cannot be read. `hash` is that of its text, which is ASCII. */
module.exports = (file: string, hash: string): object | undefined => {
  // Touching new memory is most of what reading costs. So the text is wrapped where it lies, and the cache follows it there.
  let buffer = Buffer.alloc(0);
  const readAt = (path: string, start: number): { end: number; changedAt: number } => {
    const fd = fs.openSync(path, 'r');
    try {
      const { size, mtimeMs } = fs.fstatSync(fd);
      if (buffer.length < start + size + CLOSING.length) buffer = Buffer.allocUnsafeSlow(2 * (start + size));
      if (fs.readSync(fd, buffer, start, size, 0) !== size) throw new Error(`${path} was read in part`);
      return { end: start + size, changedAt: mtimeMs };
    } finally {
      fs.closeSync(fd);
    }
  };
  const found = attempt(() => readAt(file, OPENING.length));
  if (found === undefined) return undefined;
  buffer.write(OPENING);
  const text = buffer.toString('utf8', 0, found.end + buffer.write(CLOSING, found.end));
  const { Script } = getBuiltinModule('node:vm');
  const folder = attempt(cacheFolder);
  // V8 refuses a cache that was made under other flags, but takes a patched file of the same length for the same.
  const key = [...`${file} ${found.changedAt} ${process.version} ${process.arch} ${flagNames()}`].reduce(
    (sum, character) => Math.imul(sum ^ character.charCodeAt(0), 0x01000193),
    0,
  );
  const nameFor = (isMain: boolean) => `core-${hash}-${(key >>> 0).toString(36)}.${isMain ? 'main' : 'worker'}`;
  const read = (isMain: boolean): Buffer | undefined => {
    const path = folder && join(folder, nameFor(isMain));
    // The folder is looked at again, since it may have been missing the first time.
    const end = path && fs.existsSync(path) && attempt(() => cacheFolder() && readAt(path, 0).end);
    return end ? buffer.subarray(0, end) : undefined;
  };

  const own = read(isMainThread);
  const cachedData = own ?? (isMainThread ? undefined : read(true));
  const options = { __proto__: null, filename: file, cachedData };
  const script = new Script(text, options);
  buffer = Buffer.alloc(0);
  if (folder && (!own || script.cachedDataRejected)) {
    const saveUpTo = (bytes: number): number => {
      const data = script.createCachedData();
      if (data.length <= bytes) save(nameFor(isMainThread), data);
      return data.length;
    };
    // By then each has compiled what it needs to start. The first worker is still booting, and finds the main thread's.
    const event: string = isMainThread ? 'worker' : 'beforeExit';
    process.once(event, () => {
      const bytes = attempt(() => saveUpTo(Infinity));
      // What takes in a first result comes later. It is worth adding, unless much else would come with it.
      if (isMainThread && bytes) process.once('exit', () => attempt(() => saveUpTo(MOST_GROWTH * bytes)));
    });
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
