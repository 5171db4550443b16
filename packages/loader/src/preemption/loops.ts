// What a loop is like, as far as the choice of its safepoint goes.
import type { DoWhileStatement, ForInStatement, ForOfStatement, ForStatement, WhileStatement } from 'oxc-parser';
import { isWritten, type Scopes } from '../syntax/scopes.js';
import { closest, contains, descendants, isCode, isFunction, ownNodes, type Node } from '../syntax/tree.js';

export type Loop = ForStatement | ForInStatement | ForOfStatement | WhileStatement | DoWhileStatement;

const FEW_TURNS = 16;

export const isLoop = (node: Node): node is Loop => /^(For(In|Of)?|While|DoWhile)Statement$/.test(node.type);

/** Whether a turn may run code that is not in sight, and so take any length of time. */
export function makesCalls(loop: Loop, scopes: Scopes): boolean {
  return ownNodes(loop).some((node) => {
    if (node.type !== 'CallExpression')
      return /^(New|Yield|TaggedTemplate)Expression$|^(Spread|ForOf)/.test(node.type) && node !== loop;
    const object = node.callee.type === 'MemberExpression' ? node.callee.object : undefined;
    return !(object?.type === 'Identifier' && object.name === 'Math' && !scopes.bindingOf(object));
  });
}

/** `for (let i = 0; i < 3; i++)` without calls or loops needs no safepoint, which keeps the loop around it fast. */
export function isBrief(loop: Loop, scopes: Scopes): boolean {
  if (loop.type !== 'ForStatement' || loop.init?.type !== 'VariableDeclaration' || loop.init.kind !== 'let')
    return false;
  const { test, update, body } = loop;
  const [{ id, init }] = loop.init.declarations;
  const counter = scopes.bindingOf(id);
  const number = (node: Node | null) => (node?.type === 'Literal' && typeof node.value === 'number' ? node.value : NaN);
  return (
    counter !== undefined &&
    test?.type === 'BinaryExpression' &&
    /^<=?$/.test(test.operator) &&
    scopes.bindingOf(test.left) === counter &&
    number(test.right) <= FEW_TURNS &&
    number(init) >= 0 &&
    update?.type === 'UpdateExpression' &&
    update.operator === '++' &&
    scopes.bindingOf(update.argument) === counter &&
    counter.references.every(({ node }) => contains(update, node) || !isWritten(node)) &&
    !ownNodes(body).some(isLoop) &&
    !makesCalls(loop, scopes)
  );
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
