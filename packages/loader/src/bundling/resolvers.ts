// Asks the bundler where an import leads, so that its aliases hold in workers too.
import { dirname, isAbsolute } from 'node:path';
import type { UnpluginBuildContext } from 'unplugin';

type Kind = 'imports' | 'requires';

/** The file, or undefined for what is external, virtual or missing. */
export type Resolver = (specifier: string, importer: string, kind: Kind) => Promise<string | undefined>;

interface RollupContext {
  resolve(specifier: string, importer: string, options: object): Promise<{ id: string; external?: unknown } | null>;
}

interface WebpackModuleFactory {
  create(data: object, done: (error: unknown, result?: { module?: { resource?: string } }) => void): void;
}

/** What Rollup's commonjs plugin puts in place of a file. */
const COMMONJS_PROXY = /\?commonjs-.*$/;

function ask(context: UnpluginBuildContext, ...[specifier, importer, kind]: Parameters<Resolver>) {
  const native = context.getNativeBuildContext?.();
  const folder = dirname(importer);
  const isRequire = kind === 'requires';
  if (native?.framework === 'esbuild') {
    return native.build
      .resolve(specifier, { importer, resolveDir: folder, kind: isRequire ? 'require-call' : 'import-statement' })
      .then(({ path, external }) => !external && path);
  }
  if (native?.framework === 'webpack') {
    // Unlike webpack's resolver, its factory knows the externals. A missing module is reported where the file imports it.
    const factory = native.compilation!.params.normalModuleFactory as WebpackModuleFactory;
    const dependencies = [{ request: specifier, category: isRequire ? 'commonjs' : 'esm' }];
    const data = { context: folder, contextInfo: { issuer: importer }, dependencies };
    return new Promise<string | undefined>((resolve) =>
      factory.create(data, (_, made) => resolve(made?.module?.resource)),
    );
  }
  // Rolldown reads `kind`, and Rollup's node-resolve plugin `custom`.
  const options = isRequire ? { kind: 'require-call', custom: { 'node-resolve': { isRequire } } } : {};
  return (context as unknown as RollupContext)
    .resolve(specifier, importer, options)
    .then((found) => !found?.external && found?.id.replace(COMMONJS_PROXY, '').replace('\0', ''));
}

export function resolverOf(context: UnpluginBuildContext): Resolver {
  return async (...request) => {
    const path = await ask(context, ...request);
    return path && isAbsolute(path) ? path : undefined;
  };
}
