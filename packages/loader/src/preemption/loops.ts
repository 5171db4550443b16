// What a loop is like, as far as the choice of its safepoint goes.
import type MagicString from 'magic-string';
import type { DoWhileStatement, ForInStatement, ForOfStatement, ForStatement, WhileStatement } from 'oxc-parser';
import type { Binding, Scopes } from '../syntax/scopes.js';
import {
  closest,
  contains,
  descendants,
  isCode,
  isFunction,
  isWritten,
  ownNodes,
  wrapped,
  type Node,
} from '../syntax/tree.js';

export type Loop = ForStatement | ForInStatement | ForOfStatement | WhileStatement | DoWhileStatement;

const FEW_TURNS = 16;

export const isLoop = (node: Node): node is Loop => /^(For(In|Of)?|While|DoWhile)Statement$/.test(node.type);

export const withLabels = (node: Node): Node =>
  node.parent!.type === 'LabeledStatement' ? withLabels(node.parent!) : node;

/** Gives a test to a `for` that has none. */
export function addTest(loop: ForStatement, text: MagicString, test: string): void {
  const from = loop.init?.end ?? loop.start;
  const gap = text.original.slice(from, (loop.update ?? loop.body).start);
  const blanked = gap.replace(/\/\*[^]*?\*\/|\/\/.*/g, (comment) => ' '.repeat(comment.length));
  text.appendRight(from + blanked.indexOf(';') + 1, test);
}

/** Whether every turn takes about as long as any other, since it has no loop and calls nothing but `Math`. */
export function isSteady(loop: Loop, scopes: Scopes): boolean {
  return ownNodes(loop).every((node) => {
    if (isLoop(node)) return node === loop || isBrief(node, scopes);
    if (node.type !== 'CallExpression')
      return !/^((New|Yield|TaggedTemplate)Expression|SpreadElement)$/.test(node.type);
    const object = node.callee.type === 'MemberExpression' ? node.callee.object : undefined;
    return object?.type === 'Identifier' && object.name === 'Math' && !scopes.bindingOf(object);
  });
}

/** `for (let counter = from; counter < bound; counter++)`, or with `<=`, where nothing else changes either. */
export interface Count {
  counter: string;
  from: number;
  operator: string;
  bound: Node;
}

const numberOf = (node: Node | null | undefined) =>
  node?.type === 'Literal' && typeof node.value === 'number' ? node.value : NaN;

/** Whether it lives in the frame of the function that `loop` is in, out of reach of any other code. */
function isInFrame(binding: Binding, loop: Loop): boolean {
  const owner = closest(loop, isFunction);
  return [binding.id, ...binding.references.map(({ node }) => node)].every((node) => closest(node, isCode) === owner);
}

export function countOf(loop: Loop, scopes: Scopes): Count | undefined {
  if (loop.type !== 'ForStatement' || loop.init?.type !== 'VariableDeclaration' || loop.init.kind !== 'let') return;
  const { test, update } = loop;
  if (test?.type !== 'BinaryExpression' || !/^<=?$/.test(test.operator)) return;
  if (update?.type !== 'UpdateExpression' || update.operator !== '++') return;
  const counter = scopes.bindingOf(update.argument);
  const declarator = loop.init.declarations.find(({ id }) => id === counter?.id);
  const from = numberOf(declarator?.init);
  if (!counter || scopes.bindingOf(test.left) !== counter || !(from < 2 ** 31)) return;
  if (counter.references.some(({ node }) => !contains(update, node) && isWritten(node))) return;
  const bound = scopes.bindingOf(test.right);
  const changes = (binding: Binding) =>
    binding === counter ||
    binding.kind === 'import' ||
    (binding.kind === 'var' && !isInFrame(binding, loop)) ||
    binding.declarations.some((node) => contains(loop.body, node)) ||
    binding.references.some(({ node }) => isWritten(node) && (contains(loop, node) || !isInFrame(binding, loop)));
  const isFixed = test.right.type === 'Identifier' && bound ? !changes(bound) : numberOf(test.right) >= 0;
  return isFixed ? { counter: counter.name, from, operator: test.operator, bound: test.right } : undefined;
}

/** `for (let i = 0; i < 3; i++)` without calls or loops needs no safepoint, which keeps the loop around it fast. */
export function isBrief(loop: Loop, scopes: Scopes): boolean {
  const count = countOf(loop, scopes);
  if (count === undefined || !(numberOf(count.bound) - count.from <= FEW_TURNS)) return false;
  return !ownNodes(loop.body).some(isLoop) && isSteady(loop, scopes);
}

/** The variables that the loop computes with, and that can be read and set just before it. */
export function operandsOf(loop: Loop, scopes: Scopes): string[] {
  const firstTurn = loop.type === 'ForStatement' && loop.init ? loop.init.end : loop.start;
  const names = ownNodes(loop).flatMap((node) => {
    const binding = node.type === 'Identifier' && node.start >= firstTurn ? scopes.bindingOf(node) : undefined;
    if (!binding || !/^(let|var|parameter)$/.test(binding.kind) || !isInFrame(binding, loop)) return [];
    const [declaration] = binding.declarations;
    // A case may be entered past a declaration in an earlier one.
    const skippable = declaration.parent!.parent?.type === 'SwitchCase';
    const initialised = binding.kind === 'parameter' || (declaration.end <= firstTurn && !skippable);
    return initialised && /^(Binary|Update|Assignment|Unary)Expression$/.test(wrapped(node).parent!.type)
      ? [binding.name]
      : [];
  });
  return [...new Set(names)];
}

/** Whether the loop can be left and entered again without any change in meaning, and would gain by it. */
export function canRunInStrips(loop: Loop, scopes: Scopes): boolean {
  const repeated = loop.type === 'ForOfStatement' ? loop.body : loop;
  const holdsYield = (node: Node) =>
    node.type === 'YieldExpression' || (node !== loop && isLoop(node) && !isBrief(node, scopes));
  if (loop.type === 'ForInStatement' || ownNodes(repeated).some(holdsYield)) return false;
  const head = loop.type === 'ForStatement' ? loop.init : loop.type === 'ForOfStatement' ? loop.left : null;
  if (head === null) return true;
  if (head.type === 'VariableDeclaration' && head.kind.endsWith('using')) return false;
  if (loop.type === 'ForOfStatement') {
    // Its pattern is copied as text, and its names are not in scope while the iterable is evaluated.
    const usesHead = (node: Node) => contains(head, scopes.bindingOf(node)?.id ?? loop);
    const complex = (node: Node) =>
      isCode(node) || /^(Yield|Call|New|Import)Expression$|^(Meta|Member|AssignmentP)/.test(node.type);
    return (
      head.type === 'VariableDeclaration' && !descendants(head).some(complex) && !descendants(loop.right).some(usesHead)
    );
  }
  if (head.type !== 'VariableDeclaration' || head.kind !== 'let') return true;
  // Each turn has its own copy of these bindings, which only a closure or eval can tell.
  const owner = closest(loop, isFunction);
  return !descendants(loop).some((node) => {
    if (node.type !== 'Identifier') return false;
    const binding = scopes.bindingOf(node);
    return binding ? contains(head, binding.id) && closest(node, isCode) !== owner : node.name === 'eval';
  });
}

/** Whether it lies in a catch or finally block of its own function. */
export function isCleanup(node: Node): boolean {
  const parent = node.parent!;
  if (isFunction(parent)) return false;
  return (parent.type === 'TryStatement' && parent.block !== node) || isCleanup(parent);
}
