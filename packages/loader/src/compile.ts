// From a source file to what Node runs.
import { pathToFileURL } from 'node:url';
import { moduleFormat, transformer } from './dependencies.js';
import { type Format, isInstalled, mayNeedTransform, needsCompiling } from './files.js';
import { composeMappings, withInlineMap } from './source-maps.js';
import { stripTypes } from './strip-types.js';

export interface Compiled {
  code: string;
  /** Known only for TypeScript and JSX. Node decides it for JavaScript. */
  format?: Format;
}

/** Few files look like CommonJS at all, and only those are parsed for this. */
export function formatOf(source: string, path: string): Format {
  const mayBeCommonJs = path.endsWith('.cts') || /\b(require\s*\(|exports\b|export\s*=)/.test(source);
  return mayBeCommonJs && !path.endsWith('.mts') && moduleFormat().isCommonJs(source, path) ? 'commonjs' : 'module';
}

/** Returns JavaScript that needs no change as it is. `given` is what Node takes a JavaScript file for. */
export function compileModule(source: string, path: string, given?: Format): Compiled {
  const url = pathToFileURL(path).href;
  const edit = (format?: Format) =>
    mayNeedTransform(source) && !isInstalled(path) ? transformer().analyse(source, path, format)?.render() : undefined;
  if (!needsCompiling(path)) {
    const edited = edit(given);
    return { code: edited ? withInlineMap(edited.code, url, edited.mappings) : source };
  }
  const format = formatOf(source, path);
  const edited = edit(format);
  const stripped = stripTypes(edited?.code ?? source, path, format);
  const mappings = edited ? composeMappings(stripped.mappings, edited.mappings) : stripped.mappings;
  return { code: withInlineMap(stripped.code + stripped.helpers, url, mappings), format };
}
