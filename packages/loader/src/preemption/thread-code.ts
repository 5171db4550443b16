// Decides which generator functions are thread code. An added yield would corrupt an iterator, so it takes evidence
// to be counted in, and any sign of being iterated to be counted out.
import { actorClass, bindingOfFunction, bodyOption, LIFTING_CALLS } from '../lifting/sites.js';
import type { Origins } from '../syntax/origins.js';
import { valueOf } from '../syntax/scopes.js';
import { callOf, closest, isClass, isFunction, ownNodes, propertyName, unwrap, wrapped } from '../syntax/tree.js';
import type { FunctionNode, Node } from '../syntax/tree.js';

/** Library calls that run work, by the position of that argument. */
const WORK_POSITIONS = new Map<string, number>([
  ...[...LIFTING_CALLS, 'run', 'shield', 'all', 'race', 'scope', 'simulate'].map((name) => [name, 0] as const),
  ['Thread.spawn', 0],
  ['Scope.().spawn', 0],
  ['timeout', 1],
  ['withIoScheduler', 1],
  ['Thread.handleInterrupt', 2],
]);

/** The last step of each library call that returns a Waitable. */
const WAITS = new Set(
  `sleep wait timeout shield all race scope select blocking pass handleInterrupt join value lock synchronize pop push
   receive put serve run close stop open read readPartial readText gets readLine write pread pwrite waitReadable waitWritable
   listen accept connect withIoScheduler`.split(/\s+/),
);

const ITERATOR_METHOD = /^(next|return|throw|toArray|map|flatMap|filter|take|drop|forEach|reduce|some|every|find)$/;

const yieldsOf = (node: FunctionNode) => ownNodes(node).filter((inner) => inner.type === 'YieldExpression');

/** Adds to `set` whatever `next` gives for a member, until there is no more. */
function grow(set: Set<FunctionNode>, next: (member: FunctionNode) => FunctionNode[]): Set<FunctionNode> {
  for (const member of set) for (const added of next(member)) set.add(added);
  return set;
}

class Generators {
  readonly all: FunctionNode[];
  /** Expressions that stand for work. */
  readonly asWork = new Set<Node>();

  constructor(readonly origins: Origins) {
    this.all = origins.scopes.nodes.filter(isFunction).filter(({ generator }) => generator);
  }

  /** The generator functions that run when `expression` is run as work. */
  runBy(expression: Node | null | undefined, seen = new Set<Node>()): FunctionNode[] {
    if (!expression || seen.has(expression)) return [];
    const node = unwrap(expression);
    seen.add(expression);
    this.asWork.add(node);
    const each = (nodes: (Node | null | undefined)[]) => nodes.flatMap((inner) => this.runBy(inner, seen));
    if (isFunction(node)) {
      if (node.generator) return [node];
      const results = ownNodes(node).map((inner) => (inner.type === 'ReturnStatement' ? inner.argument : null));
      return node.async ? [] : each(node.expression ? [node.body] : results);
    }
    switch (node.type) {
      case 'Identifier':
        return each([valueOf(this.origins.scopes.bindingOf(node))]);
      case 'MemberExpression':
        return each([this.#method(node, unwrap(node.object))]);
      case 'CallExpression': {
        const name = node.callee.type === 'MemberExpression' ? propertyName(node.callee) : undefined;
        if (name === 'map' || name === 'from') return each([node.arguments.at(-1)]);
        const indirect = name === 'call' || name === 'apply' || name === 'bind';
        return each([indirect ? (node.callee as { object: Node }).object : node.callee]);
      }
      case 'ArrayExpression':
        // Spreading a call iterates its result, unless that is an array of work.
        return each(node.elements.map((item) => (item?.type === 'SpreadElement' ? mapped(item.argument) : item)));
      case 'ConditionalExpression':
        return each([node.consequent, node.alternate]);
      default:
        return [];
    }
  }

  /** The class or object literal that an expression is, or is an instance of. */
  #owner(expression: Node | null | undefined, depth = 0): Node | undefined {
    const node = expression && depth < 8 ? unwrap(expression) : undefined;
    if (node === undefined || isClass(node) || node.type === 'ObjectExpression') return node;
    if (node.type === 'NewExpression') return this.#owner(node.callee, depth + 1);
    const binding = this.origins.scopes.bindingOf(node);
    if (node.type !== 'ThisExpression') return this.#owner(valueOf(binding), depth + 1);
    const holder = binding?.id.parent;
    return holder?.type === 'Property' ? holder.parent! : binding && closest(binding.id, isClass);
  }

  /** The methods of a class or object literal, inherited ones last. */
  methods(expression: Node | null | undefined, depth = 0): [name: string, value: Node][] {
    const owner = this.#owner(expression, depth);
    if (owner === undefined) return [];
    const members: Node[] = isClass(owner) ? owner.body.body : (owner as { properties: Node[] }).properties;
    const own = members.flatMap((member): [string, Node][] => {
      const [name, { value }] = [propertyName(member), member as { value?: Node | null }];
      return name !== undefined && value ? [[name, value]] : [];
    });
    return isClass(owner) ? [...own, ...this.methods(owner.superClass, depth + 1)] : own;
  }

  #method(access: Node, object: Node): Node | undefined {
    return this.methods(object).find(([name]) => name === propertyName(access))?.[1];
  }

  delegates(generator: FunctionNode): FunctionNode[] {
    return yieldsOf(generator).flatMap(({ delegate, argument }) => (delegate ? this.runBy(argument) : []));
  }

  /** The expressions that may name it. Unless `exactly`, any property with a method's name may be that method. */
  mentions(generator: FunctionNode, exactly: boolean): Node[] {
    const holder = wrapped(generator).parent!;
    const name = 'key' in holder ? propertyName(holder) : undefined;
    if (name !== undefined) {
      return this.origins.scopes.nodes.filter((node) => {
        if (node.type !== 'MemberExpression' || propertyName(node) !== name) return false;
        if (exactly) return this.#method(node, unwrap(node.object)) === generator;
        return this.origins.libraryPath(node) === undefined;
      });
    }
    const bindings = [
      bindingOfFunction(this.origins, generator),
      generator.id && this.origins.scopes.bindingOf(generator.id),
    ];
    const names = bindings.flatMap((binding) => binding?.references.map(({ node }) => node) ?? []);
    return generator.type === 'FunctionDeclaration' ? names : [generator, ...names];
  }

  /** What becomes of a generator function, or of the generator that it `made`, at `node`. */
  fate(node: Node, made: boolean, seen = new Set<Node>()): 'iterated' | 'unknown' | 'harmless' {
    const call = made ? undefined : callOf(node);
    if (call) return this.fate(call, true, seen);
    const whole = wrapped(node);
    const parent = whole.parent!;
    if (seen.has(node) || /^(Export|Yield|ExpressionStatement|UnaryExpression)/.test(parent.type)) return 'harmless';
    seen.add(node);
    if (parent.type === 'VariableDeclarator') {
      const binding = this.origins.scopes.bindingOf(parent.id);
      if (binding === undefined) return made ? 'iterated' : 'unknown';
      const fates = binding.references.map((reference) => this.fate(reference.node, made, seen));
      return fates.find((fate) => fate === 'iterated') ?? fates.find((fate) => fate === 'unknown') ?? 'harmless';
    }
    if (parent.type === 'MemberExpression') {
      const indirect = /^(call|apply)$/.test(propertyName(parent) ?? '') && callOf(parent);
      if (!made) return indirect ? this.fate(indirect, true, seen) : 'harmless';
      return ITERATOR_METHOD.test(propertyName(parent) ?? 'next') ? 'iterated' : 'unknown';
    }
    if (made && (parent.type === 'ForOfStatement' || parent.type === 'SpreadElement')) return 'iterated';
    if (this.asWork.has(node)) return 'harmless';
    const callee = 'callee' in parent && parent.callee.type === 'MemberExpression' ? parent.callee.object : undefined;
    const consumer = (callee ?? ('callee' in parent ? parent.callee : undefined)) as { name?: string } | undefined;
    return made && /^(Array|Set|Map|Iterator|Object)$/.test(consumer?.name ?? '') ? 'iterated' : 'unknown';
  }
}

function mapped(node: Node): Node | undefined {
  const isMap = node.type === 'CallExpression' && /^(map|from)$/.test(propertyName(node.callee) ?? '');
  return isMap ? node : undefined;
}

function passedAsWork(generators: Generators): FunctionNode[] {
  return generators.origins.scopes.nodes.flatMap((node) => {
    if (node.type !== 'CallExpression' && node.type !== 'NewExpression') return [];
    const path = generators.origins.libraryPath(node.callee) ?? '';
    const served = path === 'Ractor.serve' || path === 'Actors' ? node.arguments[0] : actorClass(node);
    if (served) return generators.methods(served).flatMap(([, method]) => generators.runBy(method));
    const position = propertyName(node.callee) === 'synchronize' ? 0 : WORK_POSITIONS.get(path);
    return generators.runBy(position === undefined ? bodyOption(node) : node.arguments[position]);
  });
}

export function findThreadCode(origins: Origins): FunctionNode[] {
  const generators = new Generators(origins);
  const { all } = generators;
  const passed = passedAsWork(generators);
  const delegates = new Map(all.map((generator) => [generator, generators.delegates(generator)]));
  const below = (generator: FunctionNode) => delegates.get(generator)!;
  const above = (generator: FunctionNode) => all.filter((caller) => below(caller).includes(generator));
  const where = (test: (generator: FunctionNode) => boolean) => new Set(all.filter(test));

  const waits = ({ argument }: { argument: Node | null }) => {
    const path = argument && origins.libraryPath(argument)?.split('.');
    return path?.at(-1) === '()' && WAITS.has(path.at(-2)!);
  };
  // These cannot work as iterators in the first place.
  const certain = grow(
    where((generator) => origins.libraryType(generator.returnType) === 'Op' || yieldsOf(generator).some(waits)),
    above,
  );
  const iterated = grow(
    where((generator) => {
      if (generator.async || yieldsOf(generator).some(({ delegate }) => !delegate)) return true;
      const holder = generator.parent!;
      if ('computed' in holder && holder.computed) return !certain.has(generator);
      const fates = generators.mentions(generator, certain.has(generator)).map((node) => generators.fate(node, false));
      const named = generator.type === 'FunctionDeclaration' || !('key' in holder);
      return fates.includes('iterated') || (named && fates.includes('unknown') && !certain.has(generator));
    }),
    below,
  );
  const threads = grow(new Set([...certain, ...passed].filter((generator) => !iterated.has(generator))), below);
  return [...threads].filter((generator) => !iterated.has(generator));
}
