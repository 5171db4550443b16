// Patches to the classic loader, for what module hooks do not see of require().
import { readFileSync } from 'node:fs';
import Module from 'node:module';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { compileOrRecall } from '../cache.js';
import { findSource, type Format, isTransformable, needsCompiling } from '../files.js';
import { findMapped } from '../tsconfig.js';

interface ClassicModule {
  filename?: string;
  _compile(code: string, path: string, format?: Format): unknown;
}

const classic = Module as unknown as {
  prototype: ClassicModule;
  _extensions: Record<string, (module: ClassicModule, path: string) => unknown>;
  _resolveFilename(specifier: string, parent: ClassicModule | undefined, ...rest: unknown[]): string;
};

/** Also with `registerHooks`: on Node 22, the require() of an imported module resolves without the hooks. */
export function installRequireResolver(): void {
  const { _resolveFilename: resolve } = classic;
  classic._resolveFilename = function (specifier, parent, ...rest) {
    const from = parent?.filename;
    const isRelative = /^\.\.?\//.test(specifier);
    const source =
      from && (isRelative ? findSource(new URL(specifier, pathToFileURL(from)), false) : findMapped(specifier, from));
    return resolve.call(this, source ? fileURLToPath(source) : specifier, parent, ...rest);
  };
}

/** Also with `registerHooks`: the classic loader goes by the `type` of a .ts file's package, whatever a hook has said. */
export function installRequireCompiler(): void {
  for (const extension of ['.ts', '.cts', '.mts', '.tsx', '.jsx']) {
    classic._extensions[extension] = (module, path) => {
      const { code, format } = compileOrRecall(readFileSync(path, 'utf8'), path);
      return module._compile(code, path, format);
    };
  }
}

/** For JavaScript, where `registerHooks` is missing. */
export function installRequireTransform(): void {
  const { _compile: compile } = classic.prototype;
  classic.prototype._compile = function (code, path, format) {
    const plain = isTransformable(path) && !needsCompiling(path);
    return compile.call(this, plain ? compileOrRecall(code, path, format).code : code, path, format);
  };
}
