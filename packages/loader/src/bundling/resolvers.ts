// Asks the bundler where an import leads, so that its aliases hold in workers too.
import { dirname, isAbsolute } from 'node:path';
import type { UnpluginBuildContext } from 'unplugin';

/** The file, or undefined for what is external, virtual or missing. */
export type Resolver = (specifier: string, importer: string) => Promise<string | undefined>;

interface RollupContext {
  resolve(specifier: string, importer: string): Promise<{ id: string; external?: unknown } | null>;
}

interface WebpackLoaderContext {
  getResolve(options: object): (folder: string, specifier: string) => Promise<string | false>;
}

function ask(context: UnpluginBuildContext, specifier: string, importer: string): Promise<string | false | undefined> {
  const native = context.getNativeBuildContext?.();
  const folder = dirname(importer);
  if (native?.framework === 'esbuild') {
    return native.build
      .resolve(specifier, { importer, resolveDir: folder, kind: 'import-statement' })
      .then(({ path, external }) => !external && path);
  }
  if (native?.framework === 'webpack') {
    const resolve = (native.loaderContext as WebpackLoaderContext).getResolve({ dependencyType: 'esm' });
    // webpack reports a missing module itself, when it comes to the import in the file.
    return resolve(folder, specifier).catch(() => undefined);
  }
  return (context as unknown as RollupContext)
    .resolve(specifier, importer)
    .then((found) => !found?.external && found?.id);
}

export function resolverOf(context: UnpluginBuildContext): Resolver {
  return async (specifier, importer) => {
    const path = await ask(context, specifier, importer);
    return path && isAbsolute(path) ? path : undefined;
  };
}
