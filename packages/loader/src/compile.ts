// From a source file to what Node runs.
import { fileURLToPath, pathToFileURL } from 'node:url';
import { cached } from './cache.js';
import { transformer } from './dependencies.js';
import { isInstalled, mentionsLibrary, needsCompiling } from './files.js';
import { composeMappings, withInlineMap } from './source-maps.js';
import { stripTypes } from './strip-types.js';

export interface Compiled {
  code: string;
  /** Known only for TypeScript and JSX. Node decides it for JavaScript. */
  format?: 'module' | 'commonjs';
}

function formatOf(code: string, path: string): 'module' | 'commonjs' {
  if (path.endsWith('.mts') || /^(import|export)[\s{*"']/m.test(code)) return 'module';
  return path.endsWith('.cts') || /(?<![.\w$])(require\(|module\.exports|exports\.)/.test(code) ? 'commonjs' : 'module';
}

/** Returns JavaScript that needs no change as it is. Code that is `portable` names no file of this machine. */
export function compileModule(source: string, path: string, portable = false): Compiled {
  const url = pathToFileURL(path).href;
  const edited = mentionsLibrary(source) && !isInstalled(path) ? transformer().analyse(source, path)?.render() : null;
  if (!needsCompiling(path)) {
    return { code: edited ? withInlineMap(edited.code, url, edited.mappings) : source };
  }
  const stripped = stripTypes(edited?.code ?? source, path, path.endsWith('.mts') ? 'module' : 'unambiguous');
  const format = formatOf(stripped.code, path);
  let { code } = stripped;
  if (stripped.usesHelpers) {
    const helpers = new URL('./using.cjs', import.meta.url);
    if (portable) code = code.replaceAll('babelHelpers.', '__manycore.');
    else if (format === 'module') code += `\nimport babelHelpers from ${JSON.stringify(helpers)};`;
    else code = code.replaceAll('babelHelpers.', `require(${JSON.stringify(fileURLToPath(helpers))}).`);
  }
  const mappings = edited ? composeMappings(stripped.mappings, edited.mappings) : stripped.mappings;
  return { code: withInlineMap(code, url, mappings), format };
}

/** `compileModule` for the hooks. */
export function compileOrRecall(source: string, path: string): Compiled {
  if (!needsCompiling(path) && !mentionsLibrary(source)) return { code: source };
  return cached(path, source, () => compileModule(source, path));
}
