// The program runs in the command's own process, so its exit code, signals and standard streams need no forwarding.
import { statSync } from 'node:fs';
import Module from 'node:module';
import { resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { findSource, needsCompiling } from '#loader';

/** Sets the process up as `node --import manycore/register file args` would. The result starts the program. */
export async function prepareProgram(file: string, args: string[]): Promise<() => unknown> {
  const given = pathToFileURL(resolve(file));
  const path = fileURLToPath(findSource(given, true) ?? given);
  const found = statSync(path, { throwIfNoEntry: false });
  if (found === undefined) throw new Error(`cannot find ${file} (looked for ${path})`);
  if (found.isDirectory()) throw new Error(`${file} is a folder: name the program's file`);

  process.argv.splice(1, Infinity, path, ...args);
  // For child_process.fork.
  process.execArgv.push('--import', import.meta.resolve('#loader/register'));
  await import('#loader/register');
  // Only runMain makes it the main module, but before registerHooks it would take TypeScript for CommonJS.
  if ('registerHooks' in Module || !needsCompiling(path)) return () => Module.runMain(path);
  return () => import(pathToFileURL(path).href);
}
