// Which declaration each name refers to. It also links every node to its parent.
import type { Program } from 'oxc-parser';
import { bindExports, markGenerated } from './compiled.js';
import { childrenOf, isClass, isFunction, isWritten, propertyName, type FunctionNode, type Node } from './tree.js';

export type BindingKind =
  | 'import'
  | 'function'
  | 'class'
  | 'enum'
  | 'namespace'
  | 'parameter'
  | 'const'
  | 'let'
  | 'var'
  | 'using'
  | 'await using'
  /** `this`, `super`, `arguments`, `new.target` and private names, which an arrow function also takes from outside. */
  | 'context';

export interface Binding {
  name: string;
  kind: BindingKind;
  /** The name in the first declaration. */
  id: Node;
  /** Declarators, import specifiers, or whole functions, classes and enums. */
  declarations: Node[];
  topLevel: boolean;
  references: Reference[];
  /** A compiler added it, and it may be evaluated again. */
  generated?: boolean;
}

export interface Reference {
  name: string;
  node: Node;
  /** Undefined for a global. */
  binding?: Binding;
}

class Scope {
  readonly bindings = new Map<string, Binding>();

  constructor(
    readonly parent: Scope | null,
    readonly holdsVars = false,
  ) {}

  find(name: string): Binding | undefined {
    return this.bindings.get(name) ?? this.parent?.find(name);
  }
}

const BLOCKS = /^(BlockStatement|For(In|Of)?Statement|CatchClause)$/;

export class Scopes {
  readonly nodes: Node[] = [];
  readonly references: Reference[] = [];
  readonly #top = new Scope(null, true);
  readonly #scopeOf = new Map<Node, Scope>();
  readonly #byNode = new Map<Node, Binding | undefined>();

  constructor(readonly program: Program) {
    this.#visit(program, this.#top);
    for (const reference of this.references) {
      reference.binding = this.lookUp(reference.name, reference.node);
      reference.binding?.references.push(reference);
      this.#byNode.set(reference.node, reference.binding);
    }
    for (const binding of bindExports(this.references)) {
      for (const node of [binding.id, ...binding.references.map((each) => each.node)]) this.#byNode.set(node, binding);
    }
    this.#top.bindings.forEach(markGenerated);
  }

  /** For a name in a declaration or in an expression. */
  bindingOf(node: Node): Binding | undefined {
    return this.#byNode.get(node);
  }

  /** What `name` would mean if it were written at `node`. */
  lookUp(name: string, node: Node): Binding | undefined {
    return (this.#scopeOf.get(node) ?? this.#top).find(name);
  }

  #declare(scope: Scope, name: string, kind: BindingKind, id: Node, declaration: Node): void {
    const topLevel = scope === this.#top;
    const binding = scope.bindings.get(name) ?? { name, kind, id, declarations: [], topLevel, references: [] };
    binding.declarations.push(declaration);
    scope.bindings.set(name, binding);
    if (kind !== 'context') this.#byNode.set(id, binding);
  }

  #declarePattern(scope: Scope, pattern: Node | null | undefined, kind: BindingKind, declaration: Node): void {
    if (!pattern) return;
    const declare = (inner: Node | null) => this.#declarePattern(scope, inner, kind, declaration);
    if (pattern.type === 'Identifier') this.#declare(scope, pattern.name, kind, pattern, declaration);
    else if (pattern.type === 'ObjectPattern') pattern.properties.forEach(declare);
    else if (pattern.type === 'ArrayPattern') pattern.elements.forEach(declare);
    else if (pattern.type === 'Property') declare(pattern.value);
    else if (pattern.type === 'AssignmentPattern') declare(pattern.left);
    else if (pattern.type === 'RestElement') declare(pattern.argument);
    else if (pattern.type === 'TSParameterProperty') declare(pattern.parameter);
  }

  #withContext(scope: Scope, owner: Node): Scope {
    for (const name of ['this', 'super', 'arguments', 'new.target'])
      this.#declare(scope, name, 'context', owner, owner);
    return scope;
  }

  #enterFunction(node: FunctionNode, outer: Scope): Scope {
    const named = new Scope(outer);
    this.#declarePattern(node.type === 'FunctionDeclaration' ? outer : named, node.id, 'function', node);
    if (node.type !== 'ArrowFunctionExpression') this.#withContext(named, node);
    const inner = new Scope(named);
    for (const parameter of node.params) this.#declarePattern(inner, parameter, 'parameter', node);
    return inner;
  }

  /** Declares what `node` declares, and returns the scope of its children. */
  #enter(node: Node, scope: Scope): Scope {
    if (isFunction(node)) return this.#enterFunction(node, scope);
    if (isClass(node)) {
      const inner = new Scope(scope);
      this.#declarePattern(node.type === 'ClassDeclaration' ? scope : inner, node.id, 'class', node);
      for (const member of node.body.body) {
        const name = propertyName(member);
        if (name?.startsWith('#')) this.#declare(inner, name, 'context', member, member);
      }
      return inner;
    }
    if (BLOCKS.test(node.type)) {
      const inner = new Scope(scope, isFunction(node.parent!) && node.type === 'BlockStatement');
      if (node.type === 'CatchClause') this.#declarePattern(inner, node.param, 'let', node);
      return inner;
    }
    switch (node.type) {
      case 'VariableDeclaration': {
        let target = scope;
        while (node.kind === 'var' && !target.holdsVars) target = target.parent!;
        for (const declarator of node.declarations) this.#declarePattern(target, declarator.id, node.kind, declarator);
        return scope;
      }
      case 'ImportSpecifier':
      case 'ImportDefaultSpecifier':
      case 'ImportNamespaceSpecifier':
        this.#declarePattern(scope, node.local, 'import', node);
        return scope;
      case 'TSImportEqualsDeclaration':
        this.#declarePattern(scope, node.id, 'import', node);
        return scope;
      case 'TSModuleDeclaration':
        this.#declarePattern(scope, node.id, 'namespace', node);
        return new Scope(scope, true);
      case 'TSEnumDeclaration': {
        this.#declarePattern(scope, node.id, 'enum', node);
        const inner = new Scope(scope);
        for (const member of node.body.members) this.#declarePattern(inner, member.id, 'const', member);
        return inner;
      }
      case 'SwitchStatement':
        return new Scope(scope);
      case 'ClassBody':
      case 'StaticBlock':
        return this.#withContext(new Scope(scope, true), node);
      default:
        return scope;
    }
  }

  #visit(node: Node, scope: Scope): void {
    this.nodes.push(node);
    this.#scopeOf.set(node, scope);
    const name = this.#byNode.has(node) ? undefined : referencedName(node);
    if (name !== undefined) this.references.push({ name, node });
    const inner = this.#enter(node, scope);
    for (const child of childrenOf(node)) {
      child.parent = node;
      this.#visit(child, node.type === 'SwitchStatement' && child === node.discriminant ? scope : inner);
    }
  }
}

function referencedName(node: Node): string | undefined {
  const parent = node.parent as Node & { computed?: boolean; key?: Node; property?: Node };
  switch (node.type) {
    case 'ThisExpression':
      return 'this';
    case 'Super':
      return 'super';
    case 'MetaProperty':
      return node.meta.name === 'new' ? 'new.target' : undefined;
    case 'PrivateIdentifier':
      return `#${node.name}`;
    case 'JSXIdentifier': {
      const isComponent = /^JSX(Opening|Closing)Element$/.test(parent.type) && !/^[a-z]/.test(node.name);
      return isComponent || (parent.type === 'JSXMemberExpression' && parent.object === node) ? node.name : undefined;
    }
    case 'Identifier':
      if (/^(Labeled|Break|Continue)Statement$|^MetaProperty$|^Import(Specifier|Attribute)$/.test(parent.type)) return;
      if ('exported' in parent && parent.exported === node) return undefined;
      return (parent.key === node || parent.property === node) && !parent.computed ? undefined : node.name;
    default:
      return undefined;
  }
}

export const isReassigned = (binding: Binding): boolean => binding.references.some(({ node }) => isWritten(node));

/** The function, class or expression that a name stands for throughout, if it is that simple. */
export function valueOf(binding: Binding | undefined): Node | undefined {
  if (binding === undefined || binding.declarations.length > 1 || isReassigned(binding)) return undefined;
  const [declaration] = binding.declarations;
  if (binding.kind === 'function' || binding.kind === 'class') return declaration;
  return declaration.type === 'VariableDeclarator' && declaration.id === binding.id
    ? (declaration.init ?? undefined)
    : undefined;
}
