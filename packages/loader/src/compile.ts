// From a source file to what Node runs.
import { fileURLToPath, pathToFileURL } from 'node:url';
import { cached } from './cache.js';
import { moduleFormat, transformer } from './dependencies.js';
import { type Format, isInstalled, mentionsLibrary, needsCompiling } from './files.js';
import { composeMappings, withInlineMap } from './source-maps.js';
import { stripTypes } from './strip-types.js';

export interface Compiled {
  code: string;
  /** Known only for TypeScript and JSX. Node decides it for JavaScript. */
  format?: Format;
}

export interface CompileOptions {
  /** What Node takes a JavaScript file for. */
  format?: Format;
  /** The code must name no file of this machine. */
  portable?: boolean;
}

/** Few files look like CommonJS at all, and only those are parsed for this. */
export function formatOf(source: string, path: string): Format {
  const mayBeCommonJs = path.endsWith('.cts') || /\b(require\s*\(|module\.exports|exports\.|export\s*=)/.test(source);
  return mayBeCommonJs && !path.endsWith('.mts') && moduleFormat().isCommonJs(source, path) ? 'commonjs' : 'module';
}

/** Returns JavaScript that needs no change as it is. */
export function compileModule(source: string, path: string, options: CompileOptions = {}): Compiled {
  const url = pathToFileURL(path).href;
  const edit = (format?: Format) =>
    mentionsLibrary(source) && !isInstalled(path) ? transformer().analyse(source, path, format)?.render() : undefined;
  if (!needsCompiling(path)) {
    const edited = edit(options.format);
    return { code: edited ? withInlineMap(edited.code, url, edited.mappings) : source };
  }
  const format = formatOf(source, path);
  const edited = edit(format);
  const stripped = stripTypes(edited?.code ?? source, path, format);
  let { code } = stripped;
  if (stripped.usesHelpers) {
    const helpers = new URL('./using.cjs', import.meta.url);
    if (options.portable) code = code.replaceAll('babelHelpers.', '__manycore.');
    else if (format === 'module') code += `\nimport babelHelpers from ${JSON.stringify(helpers)};`;
    else code = code.replaceAll('babelHelpers.', `require(${JSON.stringify(fileURLToPath(helpers))}).`);
  }
  const mappings = edited ? composeMappings(stripped.mappings, edited.mappings) : stripped.mappings;
  return { code: withInlineMap(code, url, mappings), format };
}

/** `compileModule` for the hooks. */
export function compileOrRecall(source: string, path: string, format?: Format): Compiled {
  if (!needsCompiling(path) && !mentionsLibrary(source)) return { code: source };
  return cached(path, `${format}\n${source}`, () => compileModule(source, path, { format }));
}
