// What the initialiser of a top-level constant says about it.
import type { Origins } from '../syntax/origins.js';
import type { Binding } from '../syntax/scopes.js';
import { childrenOf, closest, isCode, isFunction, propertyName, unwrap, type Node } from '../syntax/tree.js';

/** Calls that only build a value from their arguments. */
const BUILDERS = new Set(['util.promisify', 'module.createRequire', 'Object.freeze', 'Symbol.for', 'RegExp']);
const EFFECTLESS =
  /^(Identifier|Literal|Template(Literal|Element)|Property|SpreadElement|MetaProperty|(Member|Array|Object|Unary|Binary|Logical|Conditional)Expression)$/;

function calleeName(origins: Origins, callee: Node): string | undefined {
  const origin = origins.of(callee);
  if (origin) return `${origin.specifier.replace(/^node:/, '')}.${origin.path.at(-1)}`;
  const root = callee.type === 'MemberExpression' ? callee.object : callee;
  if (root.type !== 'Identifier' || origins.scopes.bindingOf(root)) return undefined;
  return root === callee ? root.name : `${root.name}.${propertyName(callee)}`;
}

/** Whether evaluating it again in a worker does nothing but make the same value. */
export function isRepeatable(origins: Origins, expression: Node): boolean {
  const node = unwrap(expression);
  const all = (nodes: Node[]) => nodes.every((inner) => isRepeatable(origins, inner));
  if (isCode(node)) return true;
  if (node.type !== 'CallExpression' && node.type !== 'NewExpression') {
    return EFFECTLESS.test(node.type) && all(childrenOf(node));
  }
  const path = origins.libraryPath(node.callee);
  return (path === 'makeShareable' || BUILDERS.has(calleeName(origins, node.callee) ?? '')) && all(node.arguments);
}

/** Whether it means the same wherever it is evaluated, so that its value need not be looked at. */
export function isSelfEvident(origins: Origins, expression: Node): boolean {
  const node = unwrap(expression);
  if (isCode(node) || node.type === 'Literal') return true;
  // These only describe something to start, or name a storage that each thread has for itself.
  return (
    node.type === 'CallExpression' &&
    /^(entry|carry|(Ractor|Thread)\.with)$/.test(origins.libraryPath(node.callee) ?? '')
  );
}

export function isDeclaredReadonly(node: Node): boolean {
  if (unwrap(node) === node) return false;
  const type = node.type === 'TSAsExpression' ? node.typeAnnotation : undefined;
  const isConst = type?.type === 'TSTypeReference' && (type.typeName as { name?: string }).name === 'const';
  return isConst || isDeclaredReadonly((node as { expression: Node }).expression);
}

/** `(function (E) { E[(E.a = 0)] = 'a'; })(…)`: what a compiler that ran earlier has made of an enum. */
function fillsEnum(node: Node | null | undefined): boolean {
  const filler = node?.type === 'CallExpression' ? unwrap(node.callee) : undefined;
  if (!filler || !isFunction(filler) || filler.params.length !== 1 || filler.body?.type !== 'BlockStatement')
    return false;
  return filler.body.body.every((statement) => {
    const assignment = statement.type === 'ExpressionStatement' ? statement.expression : undefined;
    if (assignment?.type !== 'AssignmentExpression') return statement.type === 'ReturnStatement';
    return assignment.right.type === 'Literal' && typeof assignment.right.value === 'string';
  });
}

export function isCompiledEnum({ kind, declarations: [declaration], references }: Binding): boolean {
  if ((kind !== 'var' && kind !== 'let') || declaration.type !== 'VariableDeclarator') return false;
  if (declaration.init) return fillsEnum(unwrap(declaration.init));
  const isCall = (node: Node): node is Node => node.type === 'CallExpression';
  return references.length > 0 && fillsEnum(closest(references[0].node, isCall));
}
