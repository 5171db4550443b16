import { accessSync, constants } from 'node:fs';
import { delimiter, join } from 'node:path';

function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}

/**
 * The path of a program that Node does not bring: from the variable of its name in capitals, or else from the PATH.
 * Without one it prints `howToGet` and gives undefined, for `skipIf`. Under REQUIRE_PROGRAMS, as in CI, it throws.
 */
export function outsideProgram(name: string, howToGet: string): string | undefined {
  const variable = name.toUpperCase().replaceAll('-', '_');
  const file = process.platform === 'win32' ? `${name}.exe` : name;
  const onPath = (process.env.PATH ?? '').split(delimiter).map((folder) => join(folder, file));
  const found = process.env[variable] || onPath.find(isExecutable);
  if (found) return found;
  const advice = `${name} is not on the PATH, nor named by ${variable}. To get it: ${howToGet}`;
  if (process.env.REQUIRE_PROGRAMS) throw new Error(advice);
  process.stderr.write(`Skipping tests: ${advice}\n`);
  return undefined;
}
