// Marks a file's bodies where they are passed, and writes out the parts that they reach for workers to load.
import { pathToFileURL } from 'node:url';
import MagicString, { Bundle } from 'magic-string';
import type { LiftedFile } from '#runtime:bodies';
import { composeMappings } from '../source-maps.js';
import { stripTypes } from '../strip-types.js';
import type { Origins } from '../syntax/origins.js';
import { type Requests, requestsIn } from '../syntax/requests.js';
import { closest, descendants, unwrap, type Node } from '../syntax/tree.js';
import { isAwait, Parts, type Piece } from './parts.js';
import type { Site } from './sites.js';

const BOUNDARY = '__manycore.boundary;';
const isShorthand = ({ parent }: Node) => parent?.type === 'Property' && parent.shorthand;
const nodesOf = (piece: Piece) => piece.code.filter((item) => typeof item !== 'string');

export class Lifting {
  readonly #parts: Parts;
  readonly #bodies: [Site, Piece][];

  constructor(
    readonly origins: Origins,
    sites: Site[],
    readonly source: string,
    readonly path: string,
  ) {
    this.#parts = new Parts(origins, source);
    this.#bodies = sites.map((site) => [site, this.#parts.addBody(site)]);
    this.#parts.addStatements();
  }

  /** What the lifted parts load. */
  get requests(): Requests {
    const { pieces } = this.#parts;
    const nodes = pieces.flatMap(nodesOf).flatMap((node) => descendants(node));
    const requests = requestsIn(nodes, () => true);
    for (const { module, part } of pieces) if (module) requests[part.specifier ? 'imports' : 'requires'].push(module);
    return requests;
  }

  /** Edits `text`, and returns the statement that must come first in the file. */
  apply(text: MagicString, table: string | undefined): string {
    for (const [{ argument }, { index, part }] of this.#bodies) {
      const locals = part.locals ? `, [${part.locals.map(({ name }) => `() => ${name}`).join(', ')}]` : '';
      const { start, end } = unwrap(argument);
      if (isShorthand(argument)) text.appendLeft(start, 'body: ');
      text.prependRight(start, `__lifted.mark(${index}, `).appendLeft(end, `${locals})`);
    }
    for (const [id, call] of [...this.#parts.perWorkerCalls].entries()) {
      const isAwaited = closest(call, isAwait) !== undefined;
      text.prependRight(call.start, `__lifted.perWorker(${id}, ${isAwaited}, () => `).appendLeft(call.end, ')');
    }
    const file = this.#writeOut(text.clone());
    const readers: string[] = [];
    for (const { binding, index } of this.#parts.pieces) {
      if (binding === undefined || binding.kind === 'function') continue;
      const { name, kind, declarations } = binding;
      // A const enum has no value to read, and needs none.
      if (kind !== 'enum') readers.push(`${index}: () => ${name}`);
      if (kind === 'class') text.appendLeft(declarations[0].end, ` ${name} = __lifted.adopt(${index}, ${name});`);
    }
    const parameters = [JSON.stringify(JSON.stringify(file)), `{ ${readers.join(', ')} }`];
    if (table !== undefined) parameters.push(JSON.stringify(table));
    return `const __lifted = __manycore.openFile(${parameters.join(', ')});`;
  }

  #redirectImports(text: MagicString): void {
    for (const [node, expression] of this.#parts.liveImports) {
      const hasKey = !isShorthand(node) || this.#bodies.some(([{ argument }]) => argument === node);
      const key = hasKey ? '' : `${(node as { name: string }).name}: `;
      text.update(node.start, node.end, key + expression);
    }
    for (const node of this.origins.scopes.nodes) {
      if (node.type === 'ImportExpression') text.update(node.start, node.start + 'import'.length, '__lifted.import');
      if (node.type === 'MetaProperty' && node.meta.name === 'import')
        text.update(node.start, node.end, '__lifted.meta');
    }
  }

  #writeOut(text: MagicString): LiftedFile {
    this.#redirectImports(text);
    const { program } = this.origins.scopes;
    const sloppy = program.sourceType !== 'module' && !program.body.some(isUseStrict);
    const bundle = new Bundle({ separator: '' }).append(sloppy ? '' : '"use strict";');
    if (this.#parts.pieces.some(({ part }) => part.name.startsWith('exports.'))) bundle.append('const exports = {};');
    // Imports are hoisted and a body needs everything else. The rest keeps the order of the file.
    const position = ({ part, start, isHoisted }: Piece) => {
      if (part.kind === 'body') return Infinity;
      return part.kind === 'import' ? -2 : isHoisted ? -1 : start;
    };
    const pieces = this.#parts.pieces.filter(({ code }) => code.length > 0);
    pieces.sort((a, b) => position(a) - position(b) || 0);
    for (const { code } of pieces) {
      bundle.append(`\n${BOUNDARY}\n`);
      for (const item of code) {
        if (typeof item === 'string') bundle.append(item);
        else bundle.addSource({ filename: 'source', content: excerpt(text, item) });
      }
    }
    // Only a module may await at its top level. The runtime puts the code into an async function.
    const format = [...this.#parts.perWorkerCalls].some((call) => closest(call, isAwait)) ? 'module' : 'commonjs';
    const stripped = stripTypes(bundle.toString(), this.path.replace(/\.[cm]([jt]s)$/, '.$1'), format);
    const lines = stripped.code.split('\n');
    const boundaries = lines.flatMap((line, number) => (line === BOUNDARY ? [number] : []));
    pieces.forEach(({ part }, order) => (part.lines = [boundaries[order], boundaries[order + 1] ?? lines.length]));
    return {
      url: pathToFileURL(this.path).href,
      parts: this.#parts.pieces.map(({ part }) => part),
      leftOut: this.#parts.leftOut(this.#bodies.map(([{ argument }]) => argument)),
      code: lines.map((line) => (line === BOUNDARY ? '' : line)).join('\n') + stripped.helpers,
      mappings: composeMappings(stripped.mappings, bundle.generateMap({ hires: 'boundary' }).mappings),
    };
  }
}

const isUseStrict = (node: Node) => node.type === 'ExpressionStatement' && node.directive === 'use strict';

/** `snip` alone would keep what was added to the code on either side of the node. */
const excerpt = (text: MagicString, { start, end }: Node) =>
  text.clone().reset(0, start).reset(end, text.original.length).snip(start, end);
