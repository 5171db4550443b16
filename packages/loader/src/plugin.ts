// manycore/plugin: the transform for Vite, vitest, esbuild, Rollup and webpack.
import { createUnplugin } from 'unplugin';
import { CARRIED, declareLibraryTable } from './bundling/library-table.js';
import { buildModuleTable } from './bundling/module-table.js';
import { resolverOf } from './bundling/resolvers.js';
import { isCodeFile, isInLibrary, isTransformable, mayNeedTransform } from './files.js';
import { analyse } from './transform.js';

/** Typed by shape, so that using one bundler does not take the types of all the others. */
export interface Plugins {
  /** For vitest too. */
  vite(): { name: string };
  rollup(): { name: string };
  esbuild(): { name: string; setup(build: object): void | Promise<void> };
  webpack(): { apply(compiler: object): void };
}

const withoutQuery = (id: string) => id.replace(/\?.*/, '');

const unplugin = createUnplugin(() => {
  let bundled = true;
  return {
    name: 'manycore',
    // Before TypeScript is compiled: its types tell thread code from iterators.
    enforce: 'pre',
    transformInclude(id) {
      const path = withoutQuery(id);
      return !id.startsWith('\0') && (isTransformable(path) || (bundled && isInLibrary(path) && isCodeFile(path)));
    },
    async transform(source, id) {
      const path = withoutQuery(id);
      if (isInLibrary(path)) {
        return source.includes(CARRIED) ? { code: source + (await declareLibraryTable()), map: null } : null;
      }
      const transform = mayNeedTransform(source) ? analyse(source, path) : undefined;
      if (transform === undefined) return null;
      const bundler = {
        bundled,
        resolve: resolverOf(this),
        watch: (file: string) => this.addWatchFile(file),
        warn: (message: string) => this.warn(message),
      };
      const { code, mappings } = transform.render(await buildModuleTable(path, transform.requests, bundler));
      return { code, map: { version: 3, sources: [path], sourcesContent: [source], names: [], mappings } };
    },
    vite: {
      configResolved({ command }: { command: string }) {
        bundled = command === 'build';
      },
    },
  };
});

const plugins = unplugin as unknown as Plugins;
export default plugins;
