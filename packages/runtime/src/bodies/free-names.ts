// Finds what a function takes from the code around it, in its syntax tree.
import { isNode, loweredAsync, type Node } from './parser.js';

export interface FreeName {
  /** The properties read from it, as in `name.member`. */
  members: Set<string>;
  /** True if it also stands under `typeof`, which is how code asks whether a global exists. */
  probed: boolean;
}

export interface Outside {
  names: Map<string, FreeName>;
  /** The first of `this`, `arguments`, `super` and `new.target` that belongs to the enclosing code. */
  keyword?: string;
  /** The `import` of each `import()`, and each `import.meta`. */
  imports: { start: number; end: number }[];
}

interface Scope {
  parent: Scope | null;
  names: Set<string>;
  holdsVars: boolean;
}

const nameOf = (node: unknown) => (node as Node).name as string;

export function findOutside(root: Node): Outside {
  const outside: Outside = { names: new Map(), imports: [] };
  // Declarations are hoisted, so uses are resolved only after the walk.
  const uses: { name: string; scope: Scope; member?: string; probed?: boolean }[] = [];
  const open = (parent: Scope | null, holdsVars = false, names: string[] = []): Scope => ({
    parent,
    holdsVars,
    names: new Set(names),
  });

  function declare(pattern: unknown, target: Scope, scope: Scope): void {
    if (Array.isArray(pattern)) return pattern.forEach((each) => declare(each, target, scope));
    if (!isNode(pattern)) return;
    if (pattern.type === 'Identifier') return void target.names.add(nameOf(pattern));
    if (pattern.computed) visit(pattern.key, scope);
    visit(pattern.right, scope);
    declare(pattern.properties ?? pattern.elements ?? pattern.value ?? pattern.argument ?? pattern.left, target, scope);
  }

  function visitFunction(node: Node, scope: Scope, keywords = ['this', 'arguments', 'new.target']): void {
    const own = node.type === 'ArrowFunctionExpression' ? [] : keywords;
    if (node.id) own.push(nameOf(node.id));
    const parameters = open(scope, false, own);
    declare(node.params, parameters, parameters);
    visit(node.body, open(parameters, true));
  }

  function visit(node: unknown, scope: Scope): void {
    if (Array.isArray(node)) return node.forEach((each) => visit(each, scope));
    if (!isNode(node)) return;
    switch (node.type) {
      case 'Identifier':
        return void uses.push({ name: nameOf(node), scope });
      case 'ThisExpression':
        return void uses.push({ name: 'this', scope });
      case 'Super':
        return void uses.push({ name: 'super', scope });
      case 'MetaProperty':
        if (nameOf(node.meta) === 'import') outside.imports.push(node);
        else uses.push({ name: 'new.target', scope });
        return;
      case 'ImportExpression':
        outside.imports.push({ start: node.start, end: node.start + 'import'.length });
        break;
      case 'CallExpression': {
        // A compiler hands `this` on to an async function's generator, whether or not that uses it.
        const generator = loweredAsync(node);
        const [receiver, ...rest] = node.arguments as Node[];
        if (generator === undefined || receiver.type !== 'ThisExpression') break;
        visit([node.callee, rest.slice(0, -1)], scope);
        return visitFunction(generator, scope, ['arguments', 'new.target']);
      }
      case 'UnaryExpression':
        if (node.operator !== 'typeof' || (node.argument as Node).type !== 'Identifier') break;
        return void uses.push({ name: nameOf(node.argument), scope, probed: true });
      case 'MemberExpression':
        if (node.computed) break;
        if ((node.object as Node).type !== 'Identifier') return visit(node.object, scope);
        return void uses.push({ name: nameOf(node.object), scope, member: nameOf(node.property) });
      case 'Property':
      case 'MethodDefinition':
      case 'PropertyDefinition':
      case 'AccessorProperty': {
        if (node.computed) visit(node.key, scope);
        const isData = node.type === 'Property' && node.kind === 'init' && !node.method;
        return visit(node.value, isData ? scope : open(scope, false, ['this', 'super', 'new.target']));
      }
      case 'StaticBlock':
        return visit(node.body, open(scope, true, ['this', 'super', 'new.target']));
      case 'LabeledStatement':
        return visit(node.body, scope);
      case 'BreakStatement':
      case 'ContinueStatement':
        return;
      case 'VariableDeclaration': {
        let target = scope;
        while (node.kind === 'var' && !target.holdsVars) target = target.parent!;
        for (const declarator of node.declarations as Node[]) {
          declare(declarator.id, target, scope);
          visit(declarator.init, scope);
        }
        return;
      }
      case 'FunctionDeclaration':
        declare(node.id, scope, scope);
        return visitFunction(node, scope);
      case 'FunctionExpression':
      case 'ArrowFunctionExpression':
        return visitFunction(node, scope);
      case 'ClassDeclaration':
      case 'ClassExpression':
        if (node.type === 'ClassExpression') scope = open(scope);
        declare(node.id, scope, scope);
        return visit([node.superClass, node.body], scope);
      case 'CatchClause':
        scope = open(scope);
        declare(node.param, scope, scope);
        return visit(node.body, scope);
      case 'SwitchStatement':
        visit(node.discriminant, scope);
        return visit(node.cases, open(scope));
      case 'BlockStatement':
      case 'ForStatement':
      case 'ForInStatement':
      case 'ForOfStatement':
        scope = open(scope);
    }
    for (const field in node) visit(node[field], scope);
  }

  visit(root, open(null, true));

  for (const { name, scope, member, probed } of uses) {
    let owner: Scope | null = scope;
    while (owner && !owner.names.has(name)) owner = owner.parent;
    if (owner) continue;
    if (['this', 'arguments', 'super', 'new.target'].includes(name)) {
      outside.keyword ??= name;
      continue;
    }
    const free = outside.names.get(name) ?? { members: new Set(), probed: false };
    outside.names.set(name, free);
    if (member !== undefined) free.members.add(member);
    if (probed) free.probed = true;
  }
  return outside;
}
