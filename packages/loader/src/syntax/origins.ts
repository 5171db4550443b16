// Where a value comes from: which module, and by which properties and calls.
import { isLibrary } from '../files.js';
import { isInterop } from './compiled.js';
import { isReassigned, type Binding, type Scopes } from './scopes.js';
import { isFunction, propertyName, stringValue, unwrap, wrapped, type Node } from './tree.js';

export interface Origin {
  specifier: string;
  /** Property names, and `()` for a call or `new`. Empty for the module's namespace. */
  path: string[];
}

const extend = (origin: Origin | undefined, step: string | undefined): Origin | undefined =>
  origin && step !== undefined ? { ...origin, path: [...origin.path, step] } : undefined;

export class Origins {
  readonly #known = new Map<Binding, Origin | undefined>();

  constructor(readonly scopes: Scopes) {}

  /** The way from the library to a value, as in `Ractor.spawn` or `Port.().receive`. `with(…)` and `bind(…)` drop out. */
  libraryPath(node: Node): string | undefined {
    const origin = this.of(node);
    if (!origin || !isLibrary(origin.specifier)) return undefined;
    return origin.path.join('.').replace(/\.(with|bind)\.\(\)/g, '');
  }

  of(expression: Node): Origin | undefined {
    const node = unwrap(expression);
    const binding = this.scopes.bindingOf(node);
    if (binding) return this.ofBinding(binding);
    switch (node.type) {
      // Compilers write `(0, module.name)()`.
      case 'SequenceExpression':
        return this.of(node.expressions.at(-1)!);
      case 'MemberExpression':
        return extend(this.of(node.object), propertyName(node));
      case 'AwaitExpression':
      case 'YieldExpression':
        return node.argument ? this.of(node.argument) : undefined;
      case 'ImportExpression':
        return this.#module(node.source);
      case 'CallExpression':
      case 'NewExpression':
        if (node.callee.type === 'Identifier' && node.callee.name === 'require') return this.#module(node.arguments[0]);
        return isInterop(node) && node.arguments[0] ? this.of(node.arguments[0]) : extend(this.of(node.callee), '()');
      default:
        return undefined;
    }
  }

  ofBinding(binding: Binding): Origin | undefined {
    if (!this.#known.has(binding)) {
      // First, so that declarations that refer to each other end the search.
      this.#known.set(binding, undefined);
      if (!isReassigned(binding)) this.#known.set(binding, this.#declared(binding));
    }
    return this.#known.get(binding);
  }

  /** For a type such as `Port<number>` or `manycore.Op<void>`: the name that the library exports it by. */
  libraryType(annotation: Node | null | undefined): string | undefined {
    const type = annotation?.type === 'TSTypeAnnotation' ? annotation.typeAnnotation : undefined;
    if (type?.type !== 'TSTypeReference') return undefined;
    const { typeName } = type;
    const root = typeName.type === 'TSQualifiedName' ? typeName.left : typeName;
    const binding = root.type === 'Identifier' ? this.scopes.lookUp(root.name, this.scopes.program) : undefined;
    const origin = binding?.kind === 'import' ? this.ofBinding(binding) : undefined;
    if (!origin || !isLibrary(origin.specifier)) return undefined;
    return typeName.type === 'TSQualifiedName' ? typeName.right.name : origin.path[0];
  }

  #module(source: Node | undefined): Origin | undefined {
    const specifier = stringValue(source);
    return specifier === undefined ? undefined : { specifier, path: [] };
  }

  #declared({ declarations: [declaration], id, kind }: Binding): Origin | undefined {
    const statement = declaration.parent!;
    if (statement.type === 'ImportDeclaration') {
      const namespace = this.#module(statement.source);
      if (declaration.type === 'ImportNamespaceSpecifier') return namespace;
      if (declaration.type !== 'ImportSpecifier') return extend(namespace, 'default');
      const { imported } = declaration;
      return extend(namespace, imported.type === 'Identifier' ? imported.name : imported.value);
    }
    if (declaration.type === 'TSImportEqualsDeclaration') {
      const { moduleReference } = declaration;
      return moduleReference.type === 'TSExternalModuleReference'
        ? this.#module(moduleReference.expression)
        : undefined;
    }
    const initial = declaration.type === 'VariableDeclarator' && declaration.init;
    const origin = initial ? this.#destructured(id, this.of(initial)) : undefined;
    if (origin) return origin;
    let type = this.libraryType((id as { typeAnnotation?: Node }).typeAnnotation);
    if (kind === 'parameter' && isFunction(declaration) && declaration.params[0] === id) {
      const call = declaration.type === 'FunctionDeclaration' ? undefined : wrapped(declaration).parent!;
      if (call?.type === 'CallExpression' && this.libraryPath(call.callee) === 'scope') type = 'Scope';
    }
    return type === undefined ? undefined : { specifier: 'manycore', path: [type, '()'] };
  }

  #destructured(target: Node, whole: Origin | undefined): Origin | undefined {
    const parent = target.parent!;
    if (parent.type === 'VariableDeclarator') return whole;
    if (parent.type !== 'Property') return undefined;
    return extend(this.#destructured(parent.parent!, whole), propertyName(parent));
  }
}
