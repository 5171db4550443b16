// Finds the expressions that a file passes as bodies that leave their thread.
import { decorationsOf } from '../syntax/compiled.js';
import type { Origins } from '../syntax/origins.js';
import { valueOf, type Binding, type Scopes } from '../syntax/scopes.js';
import { callOf, isCode, isFunction, propertyName, unwrap, type FunctionNode, type Node } from '../syntax/tree.js';

/** The library calls whose first argument leaves the thread. */
export const LIFTING_CALLS = new Set(['Ractor.spawn', 'Ractor.serve', 'Actors', 'Pool', 'blocking']);

export interface Site {
  /** The expression to mark. */
  argument: Node;
  /** What the worker evaluates: a function or class, or an expression that names one at the top level. */
  target: Node;
  /** Set if the target is declared in a function or block, and so has a name by which it may call itself. */
  local?: Binding;
}

/** The name that a function is declared under or assigned to. */
export function bindingOfFunction(origins: Origins, node: FunctionNode): Binding | undefined {
  let declaration: Node = node;
  while (node.type !== 'FunctionDeclaration' && unwrap(declaration) === node) declaration = declaration.parent!;
  const named = declaration.type === 'VariableDeclarator' || declaration === node;
  const id = named ? (declaration as { id?: Node | null }).id : undefined;
  return id ? origins.scopes.bindingOf(id) : undefined;
}

/** The functions that the file passes as bodies, and neither calls nor hands to anything else. */
export function bodiesOnly(scopes: Scopes, sites: Site[]): Set<Node> {
  const passed = new Set(sites.map(({ argument }) => unwrap(argument)));
  const functions = [...passed].flatMap((node) => {
    const binding = scopes.bindingOf(node);
    if (binding === undefined) return node;
    return binding.references.every((reference) => passed.has(reference.node)) ? (valueOf(binding) ?? []) : [];
  });
  return new Set(functions.map(unwrap));
}

/** The `body` of `pool.with({ body })`. The pool may come from anywhere, and marking another function does no harm. */
export function bodyOption(call: Node): Node | undefined {
  const isWith = call.type === 'CallExpression' && propertyName(call.callee) === 'with' && call.arguments.length === 1;
  const options = isWith ? unwrap(call.arguments[0]) : undefined;
  const body = options?.type === 'ObjectExpression' && options.properties.find((each) => propertyName(each) === 'body');
  return body && body.type === 'Property' && !body.method && body.kind === 'init' ? body.value : undefined;
}

/** The class of `cluster.actors(name, Class)`, which is marked whatever `cluster` is, for the same reason. */
export function actorClass(call: Node): Node | undefined {
  const isActors = call.type === 'CallExpression' && call.callee.type === 'MemberExpression';
  return isActors && propertyName(call.callee) === 'actors' ? call.arguments[1] : undefined;
}

export function findSites(origins: Origins): Site[] {
  const { scopes } = origins;
  const sites: Site[] = [];
  const seen = new Set<Node>();

  /** A function of the file that only hands its parameter on, as `start(body)` might, is a spawn site in its turn. */
  function addCallers({ declarations: [owner], id }: Binding): void {
    if (!isFunction(owner)) return;
    const position = (owner.params as Node[]).indexOf(id);
    for (const { node } of bindingOfFunction(origins, owner)?.references ?? []) add(callOf(node)?.arguments[position]);
  }

  function isImported(node: Node): boolean {
    if (node.type === 'MemberExpression') return !node.computed && isImported(unwrap(node.object));
    const binding = scopes.bindingOf(node);
    return binding?.topLevel === true && origins.ofBinding(binding)?.path.includes('()') === false;
  }

  function follow(argument: Node, expression: Node, passed: Set<Binding>): void {
    const node = unwrap(expression);
    if (isCode(node) || isImported(node)) return void sites.push({ argument, target: node });
    const binding = scopes.bindingOf(node);
    if (binding === undefined || passed.has(binding)) return;
    if (binding.kind === 'parameter') return addCallers(binding);
    if (decorationsOf(binding).length > 0) return void sites.push({ argument, target: node });
    const value = valueOf(binding);
    if (value === undefined) return;
    if (!isCode(unwrap(value))) follow(argument, value, passed.add(binding));
    else if (!binding.topLevel) sites.push({ argument, target: unwrap(value), local: binding });
    else if (binding.kind !== 'let' && binding.kind !== 'var') sites.push({ argument, target: node });
    else sites.push({ argument, target: unwrap(value) });
  }

  function add(argument: Node | undefined): void {
    if (argument === undefined || seen.has(argument)) return;
    seen.add(argument);
    const node = unwrap(argument);
    if (node.type === 'ConditionalExpression') [node.consequent, node.alternate].forEach(add);
    else follow(argument, node, new Set());
  }

  for (const node of scopes.nodes) {
    if (node.type !== 'CallExpression' && node.type !== 'NewExpression') continue;
    if (LIFTING_CALLS.has(origins.libraryPath(node.callee) ?? '')) add(node.arguments[0]);
    else add(bodyOption(node) ?? actorClass(node));
  }
  return sites;
}
