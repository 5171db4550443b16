// Whether a file is CommonJS, going by its syntax: comments, strings and imports of types say nothing.
import { parseSync } from 'oxc-parser';
import { Scopes } from './scopes.js';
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
  const scopes = new Scopes(program);
  // Not a reference's own binding, which `exports.name` has too.
  return scopes.references.some(({ name, node }) => COMMONJS_NAMES.has(name) && !scopes.lookUp(name, node));
}
