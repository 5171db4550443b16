// Walking the parts of an ESTree that exist at run time. Types are skipped.
import { visitorKeys, type ArrowFunctionExpression, type Class, type Function, type Node } from 'oxc-parser';

export type { Node };
export type FunctionNode = Function | ArrowFunctionExpression;

const TYPE_KEYS = new Set([
  'typeAnnotation',
  'returnType',
  'typeParameters',
  'typeArguments',
  'superTypeArguments',
  'implements',
]);
const TYPE_NODES = /^TS(Interface|TypeAlias|DeclareFunction|IndexSignature|Abstract|EmptyBody|NamespaceExport)/;
const WRAPPERS = new Set([
  'ParenthesizedExpression',
  'ChainExpression',
  'TSAsExpression',
  'TSSatisfiesExpression',
  'TSNonNullExpression',
  'TSTypeAssertion',
  'TSInstantiationExpression',
]);

const isErased = (node: Node) => TYPE_NODES.test(node.type) || (node as { declare?: boolean }).declare === true;

export function childrenOf(node: Node): Node[] {
  const children: Node[] = [];
  for (const key of visitorKeys[node.type] ?? []) {
    if (TYPE_KEYS.has(key)) continue;
    const value = (node as unknown as Record<string, Node | (Node | null)[] | null>)[key];
    for (const child of Array.isArray(value) ? value : [value]) if (child && !isErased(child)) children.push(child);
  }
  return children;
}

/** Every node from `root` down, parents first. It does not look inside a node below the root for which `stop` holds. */
export function descendants(root: Node, stop?: (node: Node) => boolean): Node[] {
  const found: Node[] = [];
  const pending = [root];
  for (let node; (node = pending.pop());) {
    found.push(node);
    if (node === root || !stop?.(node)) for (const child of childrenOf(node).reverse()) pending.push(child);
  }
  return found;
}

export const isFunction = (node: Node): node is FunctionNode =>
  node.type === 'FunctionDeclaration' || node.type === 'FunctionExpression' || node.type === 'ArrowFunctionExpression';

export const isClass = (node: Node): node is Class =>
  node.type === 'ClassDeclaration' || node.type === 'ClassExpression';

export const isCode = (node: Node): node is FunctionNode | Class => isFunction(node) || isClass(node);

/** The nodes that run as part of `root` itself, without those of the functions and classes in it. */
export const ownNodes = (root: Node): Node[] => descendants(root, isCode);

export const contains = (outer: Node, inner: Node): boolean => outer.start <= inner.start && inner.end <= outer.end;

/** The expression inside parentheses and type assertions. */
export function unwrap(node: Node): Node {
  return WRAPPERS.has(node.type) ? unwrap((node as { expression: Node }).expression) : node;
}

/** The expression with the parentheses and type assertions around it. */
export function wrapped(node: Node): Node {
  return WRAPPERS.has(node.parent!.type) ? wrapped(node.parent!) : node;
}

export function closest<T extends Node>(node: Node, test: (node: Node) => node is T): T | undefined {
  for (let above = node.parent; above; above = above.parent) if (test(above)) return above;
  return undefined;
}

/** The name of a property access, property or method, unless it is computed at run time. */
export function propertyName(node: Node): string | undefined {
  const { key, property, computed } = node as { key?: Node; property?: Node; computed?: boolean };
  const name = key ?? property;
  if (name?.type === 'Literal') return String(name.value);
  if (name?.type === 'PrivateIdentifier') return `#${name.name}`;
  return name?.type === 'Identifier' && !computed ? name.name : undefined;
}

export function stringValue(node: Node | undefined): string | undefined {
  if (node?.type === 'TemplateLiteral' && node.expressions.length === 0) return node.quasis[0].value.cooked!;
  return node?.type === 'Literal' && typeof node.value === 'string' ? node.value : undefined;
}

/** The call whose callee is `node`. */
export function callOf(node: Node) {
  const callee = wrapped(node);
  const call = callee.parent!;
  return call.type === 'CallExpression' && call.callee === callee ? call : undefined;
}

/** Whether the name or property access `node` is assigned to. */
export function isWritten(node: Node): boolean {
  const target = wrapped(node);
  const parent = target.parent!;
  switch (parent.type) {
    case 'AssignmentExpression':
    case 'AssignmentPattern':
    case 'ForInStatement':
    case 'ForOfStatement':
      return parent.left === target;
    case 'Property':
      return parent.parent!.type === 'ObjectPattern' && parent.value === target;
    default:
      return parent.type === 'UpdateExpression' || parent.type === 'ArrayPattern' || parent.type === 'RestElement';
  }
}
