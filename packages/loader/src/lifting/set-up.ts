// What a file's top level does besides declaring things: `perWorker` calls, which workers repeat, and other set-up.
import type { Origins } from '../syntax/origins.js';
import { valueOf, type Binding } from '../syntax/scopes.js';
import {
  callOf,
  contains,
  descendants,
  isCode,
  isFunction,
  ownNodes,
  propertyName,
  unwrap,
  wrapped,
} from '../syntax/tree.js';
import type { Node } from '../syntax/tree.js';

const withoutAwait = (node: Node): Node => {
  const inner = unwrap(node);
  return inner.type === 'AwaitExpression' ? unwrap(inner.argument) : inner;
};

/** The call, if `expression` is `perWorker(…)` or `await perWorker(…)`. */
export function perWorkerCall(origins: Origins, expression: Node): Node | undefined {
  const call = withoutAwait(expression);
  const isOne = call.type === 'CallExpression' && origins.libraryPath(call.callee) === 'perWorker';
  return isOne && !ownNodes(call).some(({ type }) => type === 'AwaitExpression') ? call : undefined;
}

/** A call whose result is not used, or an assignment to a property. */
export interface Effect {
  node: Node;
  /** The top-level name that it starts from. */
  root: Binding;
}

/** Calls into Node's own modules act on the process or the system, except for these. */
const SETS_THREAD_STATE = /^set(Default\w+|Servers)$/;

function rootOf(origins: Origins, expression: Node): Binding | undefined {
  const node = unwrap(expression);
  const binding = origins.scopes.bindingOf(node);
  if (binding) return binding;
  if (node.type === 'MemberExpression') return rootOf(origins, node.object);
  if (node.type === 'SequenceExpression') return rootOf(origins, node.expressions.at(-1)!);
  return node.type === 'CallExpression' ? rootOf(origins, node.callee) : undefined;
}

/** Whether the effect may change a module of Node's for this thread alone. */
export const setsThreadState = ({ node }: Effect): boolean =>
  node.type !== 'CallExpression' || SETS_THREAD_STATE.test(propertyName(node.callee) ?? '');

const SET_UP_NAME = /^(init|set|config|connect|open|load|register|install|use|add|enable|start|prepare)/i;

/** An awaited call of a function is most often the program's work, unless its name says otherwise. */
export const isWork = ({ node, root }: Effect): boolean =>
  wrapped(node).parent!.type === 'AwaitExpression' &&
  root.references.some((use) => callOf(use.node) === node) &&
  !SET_UP_NAME.test(root.name);

/** The effects of the top level, and of the functions that it calls unless they hold a body or workers have them. */
export function findEffects(origins: Origins, bodies: Node[], isLifted: (binding: Binding) => boolean): Effect[] {
  const holdsBody = (node: Node) => bodies.some((body) => contains(node, body));
  const namesMainThread = (node: Node) =>
    descendants(node).some((inner) => origins.of(inner)?.path.at(-1) === 'isMainThread');
  const skipped = (node: Node) => isCode(node) || (node.type === 'IfStatement' && namesMainThread(node.test));
  const effects: Effect[] = [];
  const runs = new Set<Node>([origins.scopes.program]);
  for (const code of runs) {
    for (const statement of descendants(code, skipped)) {
      if (statement.type !== 'ExpressionStatement' || holdsBody(statement)) continue;
      let node = withoutAwait(statement.expression);
      if (node.type === 'UnaryExpression' && node.operator === 'void') node = withoutAwait(node.argument);
      const isProperty = node.type === 'AssignmentExpression' && node.left.type === 'MemberExpression';
      if (node.type !== 'CallExpression' && !isProperty) continue;
      const target = node.type === 'CallExpression' ? unwrap(node.callee) : (node as { left: Node }).left;
      const root = rootOf(origins, target);
      const called = root ? (isLifted(root) ? undefined : valueOf(root)) : target;
      if (!isProperty && called && isFunction(called) && !holdsBody(called)) runs.add(called);
      else if (root?.topLevel) effects.push({ node, root });
    }
  }
  return effects;
}
