// A bundle that has the library inlined carries it a second time, as text, for its workers to start from.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { relative, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { ModuleTable } from '#runtime:bodies';
import { isPath } from '../files.js';
import { collectModules, readModule } from './module-table.js';
import { createRunner } from './runner.js';

/** The function that the runtime calls for the table, if there is one by this name. */
export const CARRIED = '__MANYCORE_CARRIED__';

const manifest = fileURLToPath(new URL('../../../package.json', import.meta.url));
const WORKER = './dist/ractor/worker-main.js';
/** The only dependency that pools, Ractors and served objects may need. */
const PARSER = 'acorn';

/** The declaration of `CARRIED`. Modules go by their paths within the package. */
export async function declareLibraryTable(): Promise<string> {
  const exported: Record<string, { import: { default: string } }> = JSON.parse(readFileSync(manifest, 'utf8')).exports;
  const paths = Object.keys(exported).filter((path) => !/^\.\/(register|plugin|inspect|package\.json)$/.test(path));
  const names = paths.map((path) => `manycore${path.slice(1)}`);
  // The runtime also imports these by their URLs.
  const files = paths.map((path) => exported[path].import.default);
  const modules = await collectModules(
    manifest,
    { imports: [WORKER, ...names, ...files], requires: names },
    {
      keyOf: (path) => relative(`${manifest}/..`, path).replaceAll(sep, '/'),
      resolve: async (specifier, importer) =>
        importer === manifest || isPath(specifier) || specifier.startsWith('#') || specifier === PARSER
          ? createRequire(importer).resolve(specifier)
          : undefined,
      read(path) {
        const found = readModule(path, false);
        return found && { ...found, module: { code: found.code, isCommonJs: found.isCommonJs, importsAsNode: true } };
      },
    },
  );
  const table = JSON.stringify({ bundled: true, modules, runner: `(${createRunner})` } satisfies ModuleTable);
  return `\nfunction ${CARRIED}() { return ${JSON.stringify(table)}; }\n`;
}
