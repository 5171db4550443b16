// A copy of the build in which the scheduler and the links never ask whether a tool is attached.
import { cpSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';

const root = fileURLToPath(new URL('../../..', import.meta.url));
const SEAM = /\b(?:scheduler\.observer|linkObserver\.current) (!==|===) null/g;

/** Gives the copy's root. It lies inside the checkout, so that it finds the dependencies. */
export function copyWithoutSeams() {
  mkdirSync(join(root, '.scratch'), { recursive: true });
  const copy = mkdtempSync(join(root, '.scratch', 'without-seams-'));
  const options = { recursive: true, filter: (path) => !/\.(map|d\.ts)$/.test(path) };
  for (const name of ['package.json', 'dist', 'bench']) cpSync(join(root, name), join(copy, name), options);
  let removed = 0;
  for (const name of readdirSync(join(copy, 'dist'), { recursive: true }).filter((file) => /\.c?js$/.test(file))) {
    const file = join(copy, 'dist', name);
    writeFileSync(
      file,
      readFileSync(file, 'utf8').replace(SEAM, (_, test) => (removed++, String(test === '==='))),
    );
  }
  if (removed === 0) throw new Error('the build has no seams to remove: has scheduler.observer been renamed?');
  return { url: pathToFileURL(`${copy}/`), remove: () => rmSync(copy, { recursive: true }) };
}
