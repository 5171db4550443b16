// Compiled files are kept on disk, so that a program whose sources have not changed starts without loading a compiler.
import { lstatSync, mkdirSync, readdirSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { threadId } from 'node:worker_threads';
import type { Compiled } from './compile.js';
import { compiler } from './dependencies.js';
import { type Format, mayNeedTransform, needsCompiling } from './files.js';
import { decoratorsOf } from './tsconfig.js';

interface Cache {
  folder: string;
  /** Differs for every installation and build of the loader. */
  stamp: string;
}

let cache: Cache | null | undefined;

function openCache(): Cache | null {
  if (process.env.MANYCORE_NO_CACHE) return null;
  const user = process.getuid?.();
  const folder = join(tmpdir(), `manycore-cache-${user ?? 'user'}`);
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    // What is in it gets run, so nobody else may be able to write there.
    const { uid, mode } = lstatSync(folder);
    if (user !== undefined && (uid !== user || (mode & 0o077) !== 0)) return null;
    const loader = fileURLToPath(new URL('.', import.meta.url));
    const code = readdirSync(loader, { recursive: true, encoding: 'utf8' }).filter((file) => file.endsWith('.js'));
    return { folder, stamp: `${loader} ${Math.max(...code.map((file) => statSync(join(loader, file)).ctimeMs))}` };
  } catch {
    return null;
  }
}

/** One entry for each source file. Two that collide only evict each other, since an entry holds its whole key. */
function entryName(path: string): string {
  let hash = 0;
  for (let i = 0; i < path.length; i++) hash = (Math.imul(hash, 31) + path.charCodeAt(i)) >>> 0;
  return `${hash.toString(36)}.json`;
}

/** The result of `compile`, which must be plain data that depends only on `path` and `input`. */
function cached<T>(path: string, input: string, compile: () => T): T {
  if (cache === undefined) cache = openCache();
  if (cache === null) return compile();
  const file = join(cache.folder, entryName(path));
  const key = `${cache.stamp}\n${path}\n${input}`;
  try {
    const entry = JSON.parse(readFileSync(file, 'utf8'));
    if (entry.key === key) return entry.result;
  } catch {
    // Missing or damaged: it is written anew.
  }
  const result = compile();
  try {
    const draft = `${file}.${process.pid}.${threadId}`;
    writeFileSync(draft, JSON.stringify({ key, result }));
    renameSync(draft, file);
  } catch {
    // A full or read-only disk costs only time.
  }
  return result;
}

/** `compileModule` for the hooks. */
export function compileOrRecall(source: string, path: string, format?: Format): Compiled {
  if (!needsCompiling(path) && !mayNeedTransform(source)) return { code: source };
  const settings = needsCompiling(path) ? JSON.stringify(decoratorsOf(source, path)) : format;
  return cached(path, `${settings}\n${source}`, () => compiler().compileModule(source, path, format));
}
