// A class that an installed package exports reaches a receiver by being loaded there. Its source alone would not do:
// such classes use their module's helpers, and often get their methods outside the declaration.
import { realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { inspectClosure } from '../bodies/closure.js';
import { internText, readText } from '../memory/shared-text.js';

const PREFIX = 'export ';
const PACKAGE_FOLDER = /^.*[\\/]node_modules[\\/](@[^\\/]+[\\/])?[^\\/]+[\\/]/;

/** A message is read synchronously, so this is `require`, for ES modules too. The empty name is the module itself. */
function exportsOf(path: string): Record<string, unknown> {
  const exports: unknown = createRequire(path)(path);
  return Object.assign(Object.create(null), exports, { '': exports });
}

/** The id of a text that says which package's export `Class` is, or 0. */
export function locateExport(Class: Function): number {
  try {
    const file = inspectClosure(Class)?.place?.file ?? '';
    const path = file.startsWith('file:') ? fileURLToPath(file) : file;
    const folder = PACKAGE_FOLDER.exec(path)?.[0];
    if (folder === undefined || isProgramIn(folder)) return 0;
    const exports = exportsOf(path);
    const name = Object.keys(exports).find((key) => exports[key] === Class);
    return name === undefined ? 0 : internText(PREFIX + JSON.stringify([path, name]), 'optional');
  } catch {
    // Only `import` can load it.
    return 0;
  }
}

/** An installed program's own modules are not loaded unasked: that could run it again. */
function isProgramIn(folder: string): boolean {
  try {
    return realpathSync(process.argv[1]).startsWith(folder);
  } catch {
    return false;
  }
}

const loaded = new Map<number, unknown>();

/** The export that `id` locates. Undefined if it is the id of something else. */
export function loadExport(id: number): unknown {
  if (loaded.has(id)) return loaded.get(id);
  const text = readText(id);
  const [path, name] = text.startsWith(PREFIX) ? (JSON.parse(text.slice(PREFIX.length)) as string[]) : [];
  const value = path === undefined ? undefined : exportsOf(path)[name];
  loaded.set(id, value);
  return value;
}
