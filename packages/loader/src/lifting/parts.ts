// Cuts a file into the parts that its bodies reach, and notes which part uses which.
import { isBuiltin } from 'node:module';
import type { Part } from '#runtime:bodies';
import { isLibrary, type Origin, type Origins } from '../syntax/origins.js';
import { isReassigned, isWritten, type Binding, type Reference } from '../syntax/scopes.js';
import { closest, contains, isCode, propertyName, unwrap, wrapped, type Node } from '../syntax/tree.js';
import { isCompiledEnum, isDeclaredReadonly, isRepeatable, isSelfEvident } from './constants.js';
import type { Site } from './sites.js';

/** A part with its code, as generated text and nodes of the source. */
export interface Piece {
  index: number;
  part: Part;
  code: (string | Node)[];
  binding?: Binding;
}

const access = (path: string[]) => path.map((name) => `[${JSON.stringify(name)}]`).join('');

export class Parts {
  readonly pieces: Piece[] = [];
  /** Uses of an import that must see later changes to it, each with the expression that does. */
  readonly liveImports = new Map<Node, string>();
  readonly #byBinding = new Map<Binding, Piece>();
  readonly #byModule = new Map<string, Piece>();
  readonly #lineStarts: number[];

  constructor(
    readonly origins: Origins,
    source: string,
  ) {
    this.#lineStarts = [0, ...Array.from(source.matchAll(/\r\n?|\n/g), (match) => match.index + match[0].length)];
  }

  addBody({ argument, target, local }: Site): Piece {
    const piece = this.#create('body', '', argument);
    const locals = new Set<Binding>();
    for (const reference of this.#referencesIn(target)) {
      const { binding } = reference;
      if (!binding || binding === local || contains(target, binding.id)) continue;
      if (binding.topLevel) this.#use(piece, reference);
      else locals.add(binding);
    }
    const hidden = [...locals].find(
      (binding) => binding.kind === 'context' || this.origins.scopes.lookUp(binding.name, argument) !== binding,
    );
    if (hidden) {
      piece.part.uses = [
        this.#refuse(this.#create('refused', hidden.name, hidden.id), 'belongs to the code around it'),
      ];
      return piece;
    }
    const names = [...locals].map(({ name }) => name);
    if (locals.size > 0) piece.part.locals = [...locals].map(({ name, id }) => ({ name, line: this.#line(id) }));
    const [before, after] = local ? [`{ const ${local.name} = `, `; return ${local.name}; }`] : ['(', ')'];
    piece.code = [`__lifted.body = (${names.join(', ')}) => ${before}`, target, `${after};`];
    return piece;
  }

  addRegistrations(): void {
    for (const statement of this.origins.scopes.program.body) {
      const call = statement.type === 'ExpressionStatement' ? unwrap(statement.expression) : undefined;
      if (call?.type !== 'CallExpression' || this.origins.libraryPath(call.callee) !== 'registerClass') continue;
      const piece = this.#create('registration', 'registerClass', call);
      // The class comes first among its uses, which is where the runtime looks for it.
      for (const node of [...call.arguments, call.callee]) this.#useAllIn(piece, node);
      piece.code = [`__lifted.once(${piece.index}, () => `, call, ');'];
    }
  }

  #line({ start }: Node): number {
    return this.#lineStarts.findLastIndex((lineStart) => lineStart <= start) + 1;
  }

  #create(kind: Part['kind'], name: string, node: Node): Piece {
    const piece = { index: this.pieces.length, part: { kind, name, line: this.#line(node), uses: [] }, code: [] };
    this.pieces.push(piece);
    return piece;
  }

  #refuse(piece: Piece, why: string): number {
    Object.assign(piece.part, { kind: 'refused', why });
    return piece.index;
  }

  #referencesIn(node: Node): Reference[] {
    return this.origins.scopes.references.filter((reference) => contains(node, reference.node));
  }

  #useAllIn(piece: Piece, node: Node): void {
    for (const reference of this.#referencesIn(node)) if (reference.binding?.topLevel) this.#use(piece, reference);
  }

  #use(user: Piece, { binding, node }: Reference): void {
    const origin = binding!.declarations[0].parent!.type === 'ImportDeclaration' && this.origins.ofBinding(binding!);
    let used: Piece;
    if (origin && origin.path.length > 0 && !isBuiltin(origin.specifier) && !isLibrary(origin.specifier)) {
      used = this.#module(origin, binding!.declarations[0].parent!);
      const [name] = origin.path;
      this.liveImports.set(node, `__module${used.index}${/^[a-z_$][\w$]*$/i.test(name) ? `.${name}` : access([name])}`);
    } else {
      used = this.#byBinding.get(binding!) ?? this.#declaration(binding!);
    }
    if (used !== user && !user.part.uses.includes(used.index)) user.part.uses.push(used.index);
  }

  #module({ specifier }: Origin, statement: Node): Piece {
    let piece = this.#byModule.get(specifier);
    if (piece === undefined) {
      this.#byModule.set(specifier, (piece = this.#create('import', specifier, statement)));
      piece.part.specifier = specifier;
      if (statement.type === 'ImportDeclaration' && statement.attributes.length > 0) {
        const entries = statement.attributes.map((attribute) => [propertyName(attribute), attribute.value.value]);
        piece.part.attributes = Object.fromEntries(entries);
      }
      piece.code = [`const __module${piece.index} = __lifted.once(${piece.index});`];
    }
    return piece;
  }

  #declaration(binding: Binding): Piece {
    const { name, kind, declarations } = binding;
    const [declaration] = declarations;
    const piece = this.#create('code', name, binding.id);
    this.#byBinding.set(binding, piece);
    if (isCompiledEnum(binding)) {
      Object.assign(piece.part, { kind: 'constant', readonly: true });
      return Object.assign(piece, { binding, code: [`const ${name} = __lifted.once(${piece.index});`] });
    }
    const why = this.#mutability(binding);
    if (why !== undefined) {
      this.#refuse(piece, why);
      return piece;
    }
    if (this.#asImport(piece, binding)) return piece;
    piece.binding = binding;
    let code: Piece['code'] = declarations.flatMap((node) => [node, ';']);
    if (declaration.type === 'VariableDeclarator') {
      const initial = declaration.init!;
      code = ['const ', ...code];
      if (!isSelfEvident(this.origins, initial)) {
        piece.part.kind = 'constant';
        if (isDeclaredReadonly(initial)) piece.part.readonly = true;
        if (!isRepeatable(this.origins, initial)) {
          piece.code = [`const ${name} = __lifted.once(${piece.index});`];
          return piece;
        }
        piece.part.repeatable = true;
      }
    }
    for (const node of declarations) this.#useAllIn(piece, node);
    piece.code =
      kind === 'function'
        ? code
        : [`const ${name} = __lifted.once(${piece.index}, () => { `, ...code, `return ${name}; });`];
    return piece;
  }

  /** Import declarations, and constants that are set from `require(…)` or `await import(…)`. */
  #asImport(piece: Piece, binding: Binding): boolean {
    const [declaration] = binding.declarations;
    const origin = this.origins.ofBinding(binding);
    if (!origin || origin.path.includes('()')) return false;
    let source = declaration.type === 'VariableDeclarator' ? unwrap(declaration.init!) : declaration.parent!;
    while (source.type === 'MemberExpression') source = unwrap(source.object);
    let namespace;
    if (source.type === 'CallExpression' || declaration.type === 'TSImportEqualsDeclaration') {
      namespace = `require(${JSON.stringify(origin.specifier)})`;
      this.#useAllIn(piece, source.type === 'CallExpression' ? source : binding.id);
    } else if (source.type === 'ImportDeclaration' || source.type === 'AwaitExpression') {
      const { index } = this.#module(origin, source);
      piece.part.uses.push(index);
      namespace = `__module${index}`;
    } else {
      return false;
    }
    piece.code = [`const ${binding.name} = ${namespace}${access(origin.path)};`];
    return true;
  }

  #mutability(binding: Binding): string | undefined {
    const { kind, declarations, references } = binding;
    if (kind === 'let' || kind === 'var') return `is a mutable variable (declared with ${kind})`;
    if (kind === 'using' || kind === 'await using') return 'is a resource of this thread';
    if (declarations.some(({ type }) => type === 'TSModuleDeclaration')) return 'is a namespace, a mutable object';
    if (kind === 'import') return this.origins.ofBinding(binding) ? undefined : 'is part of a namespace';
    // Code generators write functions that replace themselves on first use, which is harmless.
    const outside = references.filter(({ node }) => !contains(declarations[0], node));
    if (isReassigned({ ...binding, references: outside })) return 'is a mutable variable (it is assigned to)';
    const initial = declarations[0].type === 'VariableDeclarator' ? unwrap(declarations[0].init!) : declarations[0];
    const change = isCode(initial) && outside.find(({ node }) => changesProperty(node) && !closest(node, isCode));
    return change ? `is a mutable object (line ${this.#line(change.node)} sets a property of it)` : undefined;
  }
}

function changesProperty(node: Node): boolean {
  const object = wrapped(node);
  const parent = object.parent!;
  if (parent.type === 'MemberExpression' && parent.object === object)
    return isWritten(parent) || changesProperty(parent);
  if (parent.type !== 'CallExpression' || parent.arguments[0] !== object) return false;
  const { callee } = parent;
  const onObject = callee.type === 'MemberExpression' && (callee.object as { name?: string }).name === 'Object';
  return onObject && /^(assign|definePropert(y|ies)|setPrototypeOf)$/.test(propertyName(callee) ?? '');
}
