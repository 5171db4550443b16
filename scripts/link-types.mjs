// Copies the declarations that the entry points reach into dist/types/, and leaves out the rest. The copies are CommonJS,
// which every `module` setting of TypeScript can import, and have no `#` specifier, which some cannot resolve.
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseSync } from 'oxc-parser';

/** Calls `visit` for the nodes of a declaration, apart from the names of members and parameters. */
function walk(node, visit) {
  if (typeof node !== 'object' || node === null) return;
  if (node.type && !node.typeAnnotation) visit(node);
  for (const [field, child] of Object.entries(node)) {
    if (node.computed || !['key', 'right', 'property', 'qualifier', 'label'].includes(field)) walk(child, visit);
  }
}

const flatName = (file) => file.replace(/\.js$/, '').replaceAll('/', '.');
const specifierOf = (file) => `./${flatName(file)}.cjs`;

function declaredBy(statement) {
  const { id, declarations } = statement.declaration ?? statement;
  return (declarations ?? [{ id }]).flatMap((each) => each.id?.name ?? []);
}

/** TypeScript has it built in only from 5.4. */
const NO_INFER = 'type NoInfer<T> = [T][T extends unknown ? 0 : never];';

/** Gives the files that it wrote. `resolve(specifier, importer)` gives a module's path, or null for another package. */
export function linkTypes(dist, entryPoints, resolve) {
  const modules = new Map();

  function moduleAt(file) {
    if (!modules.has(file)) {
      const text = readFileSync(join(dist, file.replace(/js$/, 'd.ts')), 'utf8');
      const { body } = parseSync('types.d.ts', text).program;
      modules.set(file, { file, text, body, kept: new Set(), links: new Set() });
    }
    return modules.get(file);
  }

  const declarationsOf = (module, name) => module.body.filter((statement) => declaredBy(statement).includes(name));

  /** Follows imports and re-exports to where a name is declared. Undefined for a global or a type parameter. */
  function originOf(module, name, isExport) {
    for (const { type, source, specifiers = [], exported } of module.body) {
      if (type.startsWith('Export') !== isExport) continue;
      const file = source && resolve(source.value, module.file);
      if (type === 'ExportAllDeclaration') {
        const origin = exported ? exported.name === name && { file, name: '*' } : originOf(moduleAt(file), name, true);
        if (origin) return origin;
      }
      const found = specifiers.find((each) => (each.exported ?? each.local).name === name);
      if (!found) continue;
      if (!source) return originOf(module, found.local.name, false);
      const whole = found.type === 'ImportDefaultSpecifier' ? 'default' : '*';
      const theirs = isExport ? found.local.name : (found.imported?.name ?? whole);
      if (!file) return { outside: source.value, name: theirs };
      return theirs === '*' ? { file, name: '*' } : originOf(moduleAt(file), theirs, true);
    }
    return declarationsOf(module, name).length > 0 ? { file: module.file, name } : undefined;
  }

  /** Keeps a declaration. Unless it is `module`'s own, `module` imports or exports it as `name`. */
  function link(module, verb, name, { file, outside, name: theirs }) {
    if (file !== module.file) {
      const clause = theirs === '*' ? `* as ${name}` : `{ ${[...new Set([theirs, name])].join(' as ')} }`;
      module.links.add(`${verb} ${clause} from '${outside ?? specifierOf(file)}';`);
    }
    if (file) keep(moduleAt(file), theirs);
  }

  function keep(module, name) {
    if (name === '*') return keepExports(module);
    for (const statement of declarationsOf(module, name)) {
      if (module.kept.has(statement)) continue;
      module.kept.add(statement);
      walk(statement, (node) => {
        if (node.type === 'TSImportType') {
          const file = resolve(node.source.value, module.file);
          let first = node.qualifier;
          while (first?.left) first = first.left;
          const origin = file && first && originOf(moduleAt(file), first.name, true);
          if (file) link(moduleAt(file), 'export', first?.name, origin ?? { file, name: '*' });
        } else if (node.type === 'Identifier') {
          if (node.name === 'NoInfer') module.links.add(NO_INFER);
          const origin = originOf(module, node.name, false);
          if (origin) link(module, 'import', node.name, origin);
        }
      });
    }
  }

  function keepExports(module) {
    for (const statement of module.body.filter(({ type }) => type.startsWith('Export'))) {
      if (statement.type === 'ExportAllDeclaration') {
        const file = resolve(statement.source.value, module.file);
        const alias = statement.exported ? ` as ${statement.exported.name}` : '';
        module.links.add(`export *${alias} from '${specifierOf(file)}';`);
        keepExports(moduleAt(file));
      }
      for (const name of declaredBy(statement)) keep(module, name);
      for (const { exported, exportKind } of statement.specifiers ?? []) {
        const verb = [exportKind, statement.exportKind].includes('type') ? 'export type' : 'export';
        link(module, verb, exported.name, originOf(module, exported.name, true));
      }
    }
  }

  /** Each statement with the comment before it. */
  function textOf({ file, text, body, kept, links }) {
    const statements = body
      .map((statement, i) => kept.has(statement) && text.slice(body[i - 1]?.end ?? 0, statement.end))
      .filter(Boolean)
      .join('')
      .replaceAll(/^\/\/\/ <reference.*\n/gm, '')
      .replaceAll(
        /import\(["']([.#].*?)["']\)/g,
        (_, specifier) => `import('${specifierOf(resolve(specifier, file))}')`,
      );
    return `${[...links].join('\n')}\n${statements}\nexport {};\n`;
  }

  const written = new Map();
  for (const file of entryPoints) keepExports(moduleAt(file));
  for (const module of modules.values()) {
    const head = entryPoints.includes(module.file) ? '/// <reference types="node" />\n' : '';
    if (module.kept.size + module.links.size > 0) written.set(`${flatName(module.file)}.d.cts`, head + textOf(module));
  }
  for (const file of entryPoints) written.set(`${flatName(file)}.d.mts`, `export * from '${specifierOf(file)}';\n`);
  // These two are ES modules under `require` too, and their declarations stand alone.
  for (const file of ['loader/plugin.js', 'loader/register.js']) {
    const text = moduleAt(file).text.replace(/^\/\/# sourceMappingURL.*/m, '');
    for (const ending of ['cts', 'mts']) written.set(`${flatName(file)}.d.${ending}`, text);
  }

  rmSync(join(dist, 'types'), { recursive: true, force: true });
  mkdirSync(join(dist, 'types'));
  for (const [file, text] of written) writeFileSync(join(dist, 'types', file), text);
  return [...written.keys()].map((file) => `types/${file}`);
}
