// What tsc and its kin make of a module when they compile it to CommonJS, read as the declarations that it once had.
import type { AssignmentExpression } from 'oxc-parser';
import type { Binding, Reference } from './scopes.js';
import { descendants, isClass, isCode, isWritten, propertyName, unwrap, type Node } from './tree.js';

/** The function that `node` calls, by its name alone: a helper may be the file's own or tslib's. */
export function helperName(node: Node): string | undefined {
  if (node.type !== 'CallExpression') return undefined;
  return node.callee.type === 'Identifier' ? node.callee.name : propertyName(node.callee);
}

/** A call that makes a namespace of what `require` returns. */
export const isInterop = (node: Node): boolean =>
  /^(__(import(Star|Default)|toESM)|_interop_?require_?(default|wildcard))$/i.test(helperName(node) ?? '');

/** The `this` in `__awaiter(this, …)`, which tsc passes on whether or not the function has a use for it. */
export function isUnusedThis(node: Node): boolean {
  const isPassedOn = ({ parent }: Node) => /^__(awaiter|asyncGenerator)$/.test(helperName(parent!) ?? '');
  if (node.type !== 'ThisExpression' || !isPassedOn(node)) return false;
  return descendants(node.parent!).every((inner) => inner.type !== 'ThisExpression' || isPassedOn(inner));
}

/** The assignment to `node`, if that runs exactly once, at the top level. */
function topLevelAssignment(node: Node): AssignmentExpression | undefined {
  const assignment = node.parent!;
  if (assignment.type !== 'AssignmentExpression' || assignment.operator !== '=') return undefined;
  const statement = assignment.parent!.type === 'SequenceExpression' ? assignment.parent!.parent! : assignment.parent!;
  return statement.type === 'ExpressionStatement' && statement.parent!.type === 'Program' ? assignment : undefined;
}

/** Turns the only assignment to a name into its declarator, in the tree too. */
function declareBy(assignment: AssignmentExpression, binding: Binding): void {
  const { left: id, right: init } = assignment;
  binding.references = binding.references.filter(({ node }) => node !== id);
  Object.assign(assignment, { type: 'VariableDeclarator', id, init });
  Object.assign(binding, { kind: 'const', id, declarations: [assignment] });
}

function soleAssignment({ references }: Binding): AssignmentExpression | undefined {
  const writes = references.filter(({ node }) => isWritten(node));
  return writes.length === 1 ? topLevelAssignment(writes[0].node) : undefined;
}

/** `exports.a = exports.b = void 0`, with which tsc announces the exports. */
function isAnnounced(node: Node): boolean {
  let value = node.parent!;
  if (value.type !== 'AssignmentExpression' || value.left !== node) return false;
  while (value.type === 'AssignmentExpression') value = value.right;
  return value.type === 'UnaryExpression' && value.operator === 'void';
}

/** `export const x` has become `exports.x` in every place. Each gets a binding of that name, with these references. */
export function bindExports(references: Reference[]): Binding[] {
  const bindings = new Map<string, Binding>();
  for (const reference of references) {
    const node = reference.node.parent!;
    if (reference.name !== 'exports' || reference.binding || node.type !== 'MemberExpression') continue;
    if (node.computed || isAnnounced(node)) continue;
    const name = `exports.${propertyName(node)}`;
    const binding = bindings.get(name) ?? {
      name,
      kind: 'let',
      id: node,
      declarations: [node],
      topLevel: true,
      references: [],
    };
    bindings.set(name, binding);
    binding.references.push(Object.assign(reference, { name, node, binding }));
  }
  for (const binding of bindings.values()) {
    const assignment = soleAssignment(binding);
    if (assignment) declareBy(assignment, binding);
  }
  return [...bindings.values()];
}

/** Marks the variables that hold a helper, or a private member of a class that was compiled for an older target. */
export function markGenerated(binding: Binding): void {
  const [declaration] = binding.declarations;
  if (binding.kind !== 'var' || declaration.type !== 'VariableDeclarator') return;
  if (declaration.init) {
    const isHelper = isCode(declaration.init) || /^(Logical|Member)Expression$/.test(declaration.init.type);
    if (!isHelper || !/^__[a-z]/.test(binding.name) || binding.references.some(({ node }) => isWritten(node))) return;
    Object.assign(binding, { kind: 'const', generated: true });
  } else if (/^_[\w$]+_[\w$]+$/.test(binding.name)) {
    const assignment = soleAssignment(binding);
    const value = assignment?.right;
    const isWeak = value?.type === 'NewExpression' && /^Weak(Map|Set)$/.test((value.callee as { name: string }).name);
    if (!value || !(isWeak || isCode(value))) return;
    declareBy(assignment, binding);
    binding.generated = true;
  }
}

/** The `__decorate(…)` calls that complete a class, each with its assignment to the class's name if it has one. */
export function decorationsOf({ kind, declarations: [declaration], references, topLevel }: Binding): Node[] {
  const value = declaration.type === 'VariableDeclarator' && kind === 'let' ? declaration.init : declaration;
  if (!topLevel || !value || !isClass(unwrap(value))) return [];
  return references.flatMap(({ node }) => {
    const target = propertyName(node.parent!) === 'prototype' ? node.parent! : node;
    const call = target.parent!;
    if (call.type !== 'CallExpression' || helperName(call) !== '__decorate' || call.arguments[1] !== target) return [];
    return call.parent!.type === 'AssignmentExpression' ? call.parent! : call;
  });
}
