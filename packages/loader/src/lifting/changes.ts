// Whether a file changes an object that one of its names holds. It follows the object's parts through the variables,
// loops, callbacks and functions of the file, and loses sight of what is stored elsewhere or given to another module.
import { valueOf, type Scopes } from '../syntax/scopes.js';
import { callOf, descendants, isFunction, isWritten, propertyName, unwrap, wrapped } from '../syntax/tree.js';
import type { Node } from '../syntax/tree.js';

const CHANGING_METHODS = /^(push|pop|shift|unshift|splice|sort|reverse|fill|copyWithin)$/;
const CHANGING_FUNCTIONS = /^(Object|Reflect)\.(assign|set|de(fine|lete)Property|defineProperties|setPrototypeOf)$/;
const PICKING_METHODS = /^(at|find|findLast|pop|shift)$/;
const COPYING_METHODS = /^(filter|slice|concat|flat|sort|reverse|toSorted|toReversed|values|entries)$/;
const COPYING_FUNCTIONS = /^(Object\.(values|entries)|Array\.from)$/;

/** As in `Object.assign`. */
function staticName(callee: Node): string {
  return callee.type === 'MemberExpression' && 'name' in callee.object
    ? `${callee.object.name}.${propertyName(callee)}`
    : '';
}

/** Whether `node` is given a property on the spot, itself or in one of its own properties. */
export function setsProperty(node: Node): boolean {
  const object = wrapped(node);
  const parent = object.parent!;
  if (parent.type === 'MemberExpression' && parent.object === object) return isWritten(parent) || setsProperty(parent);
  const isFirst = parent.type === 'CallExpression' && parent.arguments[0] === object;
  return isFirst && CHANGING_FUNCTIONS.test(staticName(parent.callee));
}

/** The first place that changes what the declared name `id` holds. */
export function findChange(scopes: Scopes, id: Node): Node | undefined {
  // An expression that is a copy is a new container of the object's parts: only a change to those counts.
  const holders = new Map<Node, boolean>();
  const hold = (node: Node, isCopy: boolean) => void (holders.has(node) || holders.set(node, isCopy));

  function bind(pattern: Node | undefined, isCopy: boolean): void {
    const whole = pattern?.type === 'AssignmentPattern' ? pattern.left : pattern;
    if (whole === undefined || whole.type === 'MemberExpression') return;
    for (const name of descendants(whole)) {
      const copy = name === whole ? isCopy : name.parent!.type === 'RestElement';
      for (const { node } of scopes.bindingOf(name)?.references ?? []) hold(node, copy);
    }
  }

  function parametersOf(node: Node | undefined): Node[] {
    const value = node && unwrap(valueOf(scopes.bindingOf(unwrap(node))) ?? node);
    return value && isFunction(value) ? value.params : [];
  }

  function throughMember(member: Node, isCopy: boolean): boolean {
    const call = callOf(member);
    const user = wrapped(member).parent!;
    if (isWritten(member) || (user.type === 'UnaryExpression' && user.operator === 'delete')) return !isCopy;
    const method = propertyName(member) ?? '';
    if (call === undefined) hold(member, false);
    else if (CHANGING_METHODS.test(method) && !isCopy) return true;
    else {
      bind(parametersOf(call.arguments[0])[method.startsWith('reduce') ? 1 : 0], false);
      if (PICKING_METHODS.test(method) || COPYING_METHODS.test(method)) hold(call, COPYING_METHODS.test(method));
    }
    return false;
  }

  /** Notes what else comes to hold it, and says whether this is a change. */
  function changes(node: Node, isCopy: boolean): boolean {
    const user = node.parent!;
    switch (user.type) {
      case 'MemberExpression':
        return user.object === node && throughMember(user, isCopy);
      case 'CallExpression': {
        const position = (user.arguments as Node[]).indexOf(node);
        if (position === 0 && CHANGING_FUNCTIONS.test(staticName(user.callee))) return !isCopy;
        if (COPYING_FUNCTIONS.test(staticName(user.callee))) hold(user, true);
        else bind(parametersOf(user.callee)[position], isCopy);
        break;
      }
      case 'VariableDeclarator':
        if (user.init === node) bind(user.id, isCopy);
        break;
      case 'AssignmentExpression':
      case 'AssignmentPattern':
        if (user.right === node) bind(user.left, isCopy);
        break;
      case 'ForOfStatement':
        if (user.right === node) bind(user.left, false);
        break;
      case 'SpreadElement':
        hold(user.parent!, true);
        break;
      case 'ConditionalExpression':
      case 'LogicalExpression':
        if (!('test' in user && user.test === node)) hold(user, isCopy);
    }
    return false;
  }

  bind(id, false);
  for (const [node, isCopy] of holders) if (changes(wrapped(node), isCopy)) return node;
  return undefined;
}
