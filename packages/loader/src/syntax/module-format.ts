// Whether a file is CommonJS, going by its syntax: comments, strings and imports of types say nothing.
import { parseSync } from 'oxc-parser';
import { type Reference, Scopes } from './scopes.js';
import type { Node } from './tree.js';

const COMMONJS_NAMES = new Set(['require', 'module', 'exports']);

function isModuleStatement(node: Node): boolean {
  if (node.type === 'ImportDeclaration') return node.importKind !== 'type';
  return /^Export\w+Declaration$/.test(node.type) && (node as { exportKind?: string }).exportKind !== 'type';
}

/** `import x = require('x')` or `export = x`. */
const isCommonJsStatement = (node: Node): boolean =>
  node.type === 'TSExportAssignment' ||
  (node.type === 'TSImportEqualsDeclaration' && node.moduleReference.type === 'TSExternalModuleReference');

export function isCommonJs(source: string, path: string): boolean {
  // Top-level await and import.meta are errors here. Any other is reported when the file is compiled.
  const { program, errors } = parseSync(path, source, { sourceType: 'commonjs' });
  if (errors.length > 0 || program.body.some(isModuleStatement)) return false;
  if (path.endsWith('.cts') || program.body.some(isCommonJsStatement)) return true;
  // Scopes takes each `exports.name` for a variable of that name.
  const isOfCommonJs = ({ name, binding }: Reference) =>
    binding ? name.startsWith('exports.') : COMMONJS_NAMES.has(name);
  return new Scopes(program).references.some(isOfCommonJs);
}
