// Rewrites a compiled module as the function that runner.ts evaluates. Every line stays where it is.
import MagicString from 'magic-string';
import type { ExportNamedDeclaration, ImportDeclaration, ModuleExportName } from 'oxc-parser';
import { type Requests, requestsIn } from '../syntax/requests.js';
import { Scopes } from '../syntax/scopes.js';
import { callOf, descendants, isCode, isFunction, type Node } from '../syntax/tree.js';
import { parse } from '../transform.js';

export interface ModuleFunction extends Requests {
  code: string;
  isCommonJs: boolean;
}

const quote = (text: string) => JSON.stringify(text);
const nameOf = (name: ModuleExportName) => (name.type === 'Identifier' ? name.name : name.value);

class Linkage {
  /** In the order in which they are loaded. Each one's namespace is `__import` and its position. */
  readonly specifiers: string[] = [];
  readonly #exports: [name: string, expression: string][] = [];
  readonly #starred: string[] = [];
  /** By local name. */
  readonly #imported = new Map<string, string>();

  constructor(
    readonly scopes: Scopes,
    readonly text: MagicString,
  ) {
    const { body } = scopes.program;
    for (const node of body) if ('source' in node && node.source) this.#namespace(node.source.value);
    for (const node of body) if (node.type === 'ImportDeclaration') this.#import(node);
    for (const node of body) this.#export(node);
  }

  /** Exports come first, for a module in a circle that is handed this one before it has run. */
  get prologue(): string {
    const getters = this.#exports.map(([name, expression]) => `[${quote(name)}]: () => ${expression}`);
    const imports = this.specifiers.map((specifier, index) => `const __import${index} = yield ${quote(specifier)};`);
    const stars = this.#starred.map((namespace) => `__module.exportAll(${namespace});`);
    return `'use strict'; __module.export({ ${getters.join(', ')} }); ${[...imports, ...stars].join(' ')}`;
  }

  #namespace(specifier: string): string {
    if (!this.specifiers.includes(specifier)) this.specifiers.push(specifier);
    return `__import${this.specifiers.indexOf(specifier)}`;
  }

  #replace(start: number, end: number, code = ';'): void {
    this.text.overwrite(start, end, code + this.text.original.slice(start, end).replace(/[^\n]+/g, ''));
  }

  #import(statement: ImportDeclaration): void {
    this.#replace(statement.start, statement.end);
    for (const specifier of statement.specifiers) {
      const name = specifier.type === 'ImportSpecifier' ? nameOf(specifier.imported) : 'default';
      const member = specifier.type === 'ImportNamespaceSpecifier' ? '' : `[${quote(name)}]`;
      const expression = this.#namespace(statement.source.value) + member;
      this.#imported.set(specifier.local.name, expression);
      for (const { node } of this.scopes.bindingOf(specifier.local)!.references) {
        const parent = node.parent!;
        if (parent.type === 'ExportSpecifier') continue;
        const key = parent.type === 'Property' && parent.shorthand ? `${specifier.local.name}: ` : '';
        // A call must not get the namespace as `this`. A parenthesis in front could join the line before.
        this.text.update(node.start, node.end, key + (callOf(node) ? `__module.same(${expression})` : expression));
      }
    }
  }

  #export(statement: Node): void {
    if (statement.type === 'ExportNamedDeclaration') this.#exportNamed(statement);
    else if (statement.type === 'ExportAllDeclaration') {
      const namespace = this.#namespace(statement.source.value);
      if (statement.exported) this.#exports.push([nameOf(statement.exported), namespace]);
      else this.#starred.push(namespace);
      this.#replace(statement.start, statement.end);
    } else if (statement.type === 'ExportDefaultDeclaration') {
      const { declaration } = statement;
      const name = declaration.type.endsWith('Declaration') && isCode(declaration) ? declaration.id?.name : undefined;
      this.#exports.push(['default', name ?? '__default']);
      this.#replace(statement.start, declaration.start, name ? ';' : ';const __default = ');
      this.text.appendLeft(statement.end, ';');
    }
  }

  #exportNamed({ declaration, specifiers, source, start, end }: ExportNamedDeclaration): void {
    this.#replace(start, declaration?.start ?? end);
    for (const { local, exported } of specifiers) {
      const name = nameOf(local);
      const expression = source ? `${this.#namespace(source.value)}[${quote(name)}]` : this.#imported.get(name);
      this.#exports.push([nameOf(exported), expression ?? name]);
    }
    const ids = declaration?.type === 'VariableDeclaration' ? declaration.declarations.map(({ id }) => id) : [];
    if (declaration && isCode(declaration)) ids.push(declaration.id!);
    for (const node of ids.flatMap((id) => descendants(id))) {
      const binding = this.scopes.bindingOf(node);
      if (binding?.topLevel && binding.id === node) this.#exports.push([binding.name, binding.name]);
    }
  }
}

export function asFunction(source: string, isCommonJs: boolean, path: string): ModuleFunction {
  const { program } = parse(source, `${path}.js`, isCommonJs ? 'commonjs' : 'module');
  const scopes = new Scopes(program);
  const text = new MagicString(source);
  if (program.hashbang) text.remove(0, program.hashbang.end);
  for (const node of scopes.nodes) {
    if (node.type === 'ImportExpression') text.update(node.start, node.start + 'import'.length, '__module.import');
    if (node.type === 'MetaProperty' && node.meta.name === 'import') text.update(node.start, node.end, '__module.meta');
  }
  const { imports, requires } = requestsIn(scopes.nodes, (callee) => !scopes.bindingOf(callee));
  const parameters = '(exports, require, module, __filename, __dirname, __module)';
  if (isCommonJs) return { code: `(function ${parameters} {${text.toString()}\n})`, isCommonJs, imports, requires };
  const linkage = new Linkage(scopes, text);
  const awaits = descendants(program, isFunction).some(
    (node) => node.type === 'AwaitExpression' || (node.type === 'ForOfStatement' && node.await),
  );
  // Bundlers let an ES module call require() too. The inner function lets it declare that name instead.
  const head = `((__module, require) => (${awaits ? 'async ' : ''}function* () {`;
  return {
    code: `${head}${linkage.prologue}${text.toString()}\n})())`,
    isCommonJs,
    imports: [...linkage.specifiers, ...imports],
    requires,
  };
}
