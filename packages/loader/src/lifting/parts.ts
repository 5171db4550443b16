// Cuts a file into the parts that its bodies reach, and notes which part uses which.
import { isBuiltin } from 'node:module';
import type { LiftedFile, Part } from '#runtime:bodies';
import { isLibrary } from '../files.js';
import { decorationsOf, isInterop, isUnusedThis } from '../syntax/compiled.js';
import type { Origin, Origins } from '../syntax/origins.js';
import { isReassigned, type Binding, type Reference } from '../syntax/scopes.js';
import { closest, contains, isClass, isCode, propertyName, unwrap, type Node } from '../syntax/tree.js';
import { findChange, setsProperty } from './changes.js';
import { isCompiledEnum, isDeclaredReadonly, isRepeatable, isSelfEvident } from './constants.js';
import { findEffects, isWork, perWorkerCall, setsThreadState } from './set-up.js';
import type { Site } from './sites.js';

/** A part with its code, as generated text and nodes of the source. */
export interface Piece {
  index: number;
  part: Part;
  code: (string | Node)[];
  /** Where it is in the source. */
  start: number;
  /** Set for the name of an import declaration. */
  isHoisted?: boolean;
  binding?: Binding;
  /** The specifier of the module that it imports or requires. */
  module?: string;
}

const REGISTERS = /^(registerClass|carry)$/;

const access = (path: string[]) => path.map((name) => `[${JSON.stringify(name)}]`).join('');

/** What CommonJS exports is a property, and takes no `const`. */
const keyword = ({ name }: Binding) => (name.startsWith('exports.') ? '' : 'const ');

/** A class's decorators may stand before its `export`, and so outside it. */
const withDecorators = (node: Node): Node[] => [
  ...(isClass(node) ? node.decorators.filter((decorator) => !contains(node, decorator)) : []),
  node,
];

export const isAwait = (node: Node): node is Node => node.type === 'AwaitExpression';

export class Parts {
  readonly pieces: Piece[] = [];
  /** Uses of an import that must see later changes to it, each with the expression that does. */
  readonly liveImports = new Map<Node, string>();
  /** The `perWorker` calls among the pieces. */
  readonly perWorkerCalls = new Set<Node>();
  readonly #byBinding = new Map<Binding, Piece>();
  readonly #byModule = new Map<string, Piece>();
  readonly #lineStarts: number[];

  constructor(
    readonly origins: Origins,
    readonly source: string,
  ) {
    this.#lineStarts = [0, ...Array.from(source.matchAll(/\r\n?|\n/g), (match) => match.index + match[0].length)];
  }

  addBody({ argument, target, local }: Site): Piece {
    const piece = this.#create('body', '', argument);
    const locals = new Set<Binding>();
    for (const reference of this.#referencesIn(target)) {
      const { binding } = reference;
      if (!binding || binding === local || contains(target, binding.id) || isUnusedThis(reference.node)) continue;
      if (binding.topLevel) this.#use(piece, reference);
      else locals.add(binding);
    }
    const outer = locals.size;
    for (const binding of locals) {
      if (binding.kind !== 'context' && this.origins.scopes.lookUp(binding.name, argument) === binding) continue;
      const refused = this.#create('refused', binding.name, binding.id);
      piece.part.uses.push(this.#refuse(refused, 'belongs to the code around it', false));
      locals.delete(binding);
    }
    const isRefused = locals.size < outer;
    const names = [...locals].map(({ name }) => name);
    if (locals.size > 0) piece.part.locals = [...locals].map(({ name, id }) => ({ name, line: this.#line(id) }));
    // Such a body may not even parse by itself.
    if (isRefused) return piece;
    const [before, after] = local ? [`{ const ${local.name} = `, `; return ${local.name}; }`] : ['(', ')'];
    piece.code = [`__lifted.body = (${names.join(', ')}) => ${before}`, target, `${after};`];
    return piece;
  }

  /** The statements that go along with every body. */
  addStatements(): void {
    for (const statement of this.origins.scopes.program.body) {
      if (statement.type !== 'ExpressionStatement') continue;
      const call = unwrap(statement.expression);
      const perWorker = perWorkerCall(this.origins, call);
      if (perWorker) {
        const piece = this.#create('statement', `the perWorker() of line ${this.#line(call)}`, call);
        this.perWorkerCalls.add(perWorker);
        this.#useAllIn(piece, call);
        piece.code = [call, ';'];
      } else if (call.type === 'CallExpression' && REGISTERS.test(this.origins.libraryPath(call.callee) ?? '')) {
        const piece = this.#create('registration', this.origins.libraryPath(call.callee)!, call);
        // What is registered comes first among its uses, which is where the runtime looks for it.
        for (const node of [...call.arguments, call.callee]) this.#useAllIn(piece, node);
        piece.code = [`__lifted.once(${piece.index}, () => `, call, ');'];
      }
    }
  }

  /** The top-level statements that workers leave out, although they act on something that workers have. */
  leftOut(bodies: Node[]): LiftedFile['leftOut'] {
    const found: NonNullable<LiftedFile['leftOut']> = [];
    const add = (node: Node, pieces: Piece[], advice?: string) => {
      const written = this.source.slice(node.start, node.end);
      const text = written.length <= 60 && !written.includes('\n') ? written : `${/^.[^(=\n]*/.exec(written)![0]}…`;
      const remedy = advice ?? `perWorker(() => ${text})`;
      if (pieces.length > 0)
        found.push({ line: this.#line(node), text, remedy, parts: pieces.map(({ index }) => index) });
    };
    for (const effect of findEffects(this.origins, bodies, (binding) => this.#byBinding.has(binding))) {
      const origin = this.origins.ofBinding(effect.root);
      const own = this.#byBinding.get(effect.root);
      if (perWorkerCall(this.origins, effect.node)) {
        // Inside a block or a function.
        const all = this.perWorkerCalls.has(effect.node) ? [] : this.pieces.filter(({ part }) => part.kind === 'body');
        add(effect.node, all, 'perWorker(() => { /* the whole top-level statement */ })');
      } else if (own && this.#perWorkerCallOf(effect.root)) add(effect.node, [own]);
      else if (origin && !origin.path.includes('()') && !isLibrary(origin.specifier) && !isWork(effect)) {
        const pieces = this.pieces.filter(({ module }) => module === origin.specifier);
        if (!isBuiltin(origin.specifier) || setsThreadState(effect)) add(effect.node, pieces);
      }
    }
    // As `import 'dayjs/locale/de'` does for dayjs.
    for (const statement of this.origins.scopes.program.body) {
      if (statement.type !== 'ImportDeclaration' || statement.specifiers.length > 0) continue;
      const { value } = statement.source;
      const pieces = this.pieces.filter(({ module }) => /^[\w@]/.test(value) && value.startsWith(`${module}/`));
      if (!value.startsWith('manycore/')) add(statement, pieces, `await perWorker(() => import('${value}'))`);
    }
    return found;
  }

  #perWorkerCallOf({ declarations: [declaration] }: Binding): Node | undefined {
    const initial = declaration.type === 'VariableDeclarator' ? declaration.init : null;
    return initial ? perWorkerCall(this.origins, initial) : undefined;
  }

  #line({ start }: Node): number {
    return this.#lineStarts.findLastIndex((lineStart) => lineStart <= start) + 1;
  }

  #create(kind: Part['kind'], name: string, node: Node): Piece {
    const part = { kind, name, line: this.#line(node), uses: [] };
    const piece = { index: this.pieces.length, part, code: [], start: node.start };
    this.pieces.push(piece);
    return piece;
  }

  #refuse(piece: Piece, why: string, topLevel = true): number {
    Object.assign(piece.part, { kind: 'refused', why, local: topLevel ? undefined : true });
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
      piece.module = piece.part.specifier = specifier;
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
    if (this.#asImport(piece, binding)) return piece;
    const decorations = decorationsOf(binding);
    const why = this.#mutability(binding, decorations);
    if (why !== undefined) {
      this.#refuse(piece, why);
      return piece;
    }
    const declare = `${keyword(binding)}${name} = `;
    const nodes = [...declarations.flatMap(withDecorators), ...decorations];
    let code: Piece['code'] = nodes.flatMap((node) => [node, node.type === 'Decorator' ? ' ' : ';']);
    const perWorker = this.#perWorkerCallOf(binding);
    if (!perWorker) piece.binding = binding;
    if (declaration.type === 'VariableDeclarator') {
      const initial = declaration.init!;
      code = [kind === 'let' ? 'let ' : keyword(binding), ...code];
      if (!perWorker && !binding.generated && !isSelfEvident(this.origins, initial)) {
        const change = findChange(this.origins.scopes, binding.id);
        Object.assign(piece.part, { kind: 'constant', changedAt: change ? this.#line(change) : null });
        if (isDeclaredReadonly(initial)) piece.part.readonly = true;
        if (!isRepeatable(this.origins, initial)) {
          piece.code = [`${declare}__lifted.once(${piece.index});`];
          return piece;
        }
        piece.part.repeatable = true;
      }
    }
    for (const node of nodes) this.#useAllIn(piece, node);
    if (perWorker) {
      // The call itself runs once, however many names it is destructured into.
      this.perWorkerCalls.add(perWorker);
      const opening = closest(perWorker, isAwait) ? 'await (async () => { ' : '(() => { ';
      piece.code = [declare + opening, ...code, `return ${name}; })();`];
    } else if (kind === 'function') piece.code = code;
    else piece.code = [`${declare}__lifted.once(${piece.index}, () => { `, ...code, `return ${name}; });`];
    return piece;
  }

  /** Import declarations, and constants that are set from `require(…)` or `await import(…)`. */
  #asImport(piece: Piece, binding: Binding): boolean {
    const [declaration] = binding.declarations;
    const origin = this.origins.ofBinding(binding);
    if (!origin || origin.path.includes('()') || !/^(import|const|var)$/.test(binding.kind)) return false;
    if (declaration.type === 'VariableDeclarator' && !declaration.init) return false;
    let source = declaration.type === 'VariableDeclarator' ? unwrap(declaration.init!) : declaration.parent!;
    while (source.type === 'MemberExpression') source = unwrap(source.object);
    let namespace;
    if (isInterop(source)) {
      this.#useAllIn(piece, source);
      piece.module = origin.specifier;
      piece.code = [`${keyword(binding)}${binding.name} = `, source, `${access(origin.path)};`];
      return true;
    } else if (source.type === 'CallExpression' || declaration.type === 'TSImportEqualsDeclaration') {
      namespace = `require(${JSON.stringify(origin.specifier)})`;
      piece.module = origin.specifier;
      this.#useAllIn(piece, source.type === 'CallExpression' ? source : binding.id);
    } else if (source.type === 'ImportDeclaration' || source.type === 'AwaitExpression') {
      const { index } = this.#module(origin, source);
      piece.part.uses.push(index);
      piece.isHoisted = source.type === 'ImportDeclaration';
      namespace = `__module${index}`;
    } else {
      return false;
    }
    piece.code = [`${keyword(binding)}${binding.name} = ${namespace}${access(origin.path)};`];
    return true;
  }

  #mutability(binding: Binding, decorations: Node[]): string | undefined {
    const { kind, declarations, references } = binding;
    if ((kind === 'let' && decorations.length === 0) || kind === 'var')
      return `is a mutable variable (declared with ${kind})`;
    if (kind === 'using' || kind === 'await using') return 'is a resource of this thread';
    if (declarations.some(({ type }) => type === 'TSModuleDeclaration')) return 'is a namespace, a mutable object';
    if (kind === 'import') return this.origins.ofBinding(binding) ? undefined : 'is part of a namespace';
    // Code generators write functions that replace themselves on first use, which is harmless.
    const outside = references.filter(
      ({ node }) => ![declarations[0], ...decorations].some((own) => contains(own, node)),
    );
    if (isReassigned({ ...binding, references: outside })) return 'is a mutable variable (it is assigned to)';
    const initial = declarations[0].type === 'VariableDeclarator' ? unwrap(declarations[0].init!) : declarations[0];
    const change = isCode(initial) && outside.find(({ node }) => setsProperty(node) && !closest(node, isCode));
    return change ? `is a mutable object (line ${this.#line(change.node)} sets a property of it)` : undefined;
  }
}
