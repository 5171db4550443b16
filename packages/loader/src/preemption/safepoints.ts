// Adds safepoints to the loops of thread code.
//
// Each loop counts `fuel` down, and asks the scheduler only when that runs out; the answer is the length of the next
// strip of turns. A yield slows the loop that it is in even when it is never reached, so an innermost loop is left at
// the end of a strip, and entered again by a loop around it that holds the yield.
import type MagicString from 'magic-string';
import type { ForOfStatement, ForStatement } from 'oxc-parser';
import type { Scopes } from '../syntax/scopes.js';
import { ownNodes, type FunctionNode, type Node } from '../syntax/tree.js';
import {
  addTest,
  canRunInStrips,
  countOf,
  isBrief,
  isCleanup,
  isLoop,
  isSteady,
  operandsOf,
  withLabels,
  type Count,
  type Loop,
} from './loops.js';

/** The longest strip bounds the delay when turns suddenly get slow, which those without calls or loops hardly can. */
const STRIPS = { varying: { first: 1, longest: 256 }, steady: { first: 8, longest: 16_384 } };

export const loopsToPreempt = (threadCode: FunctionNode[], scopes: Scopes): Loop[] =>
  threadCode.flatMap((generator) =>
    ownNodes(generator.body!).filter((node): node is Loop => isLoop(node) && !isBrief(node, scopes)),
  );

/**
 * V8 knows nothing of a variable that comes back from a yield, and would keep it boxed through the whole strip. This
 * changes no value, but gives a number its type again; the call, as long as it is never made, is left out.
 */
const retype = (name: string) => `${name} = typeof ${name} === 'number' ? ${name} * 1 : __manycore.same(${name}); `;

class LoopEditor {
  readonly fuel: string;
  readonly declarations: string;
  /** The loop with its labels. */
  readonly statement: Node;
  readonly #refill: string;
  readonly #inStrips: boolean;

  constructor(
    readonly loop: Loop,
    readonly id: number,
    readonly text: MagicString,
    readonly scopes: Scopes,
  ) {
    const { first, longest } = isSteady(loop, scopes) ? STRIPS.steady : STRIPS.varying;
    const [fuel, strip] = [`__fuel${id}`, `__strip${id}`];
    this.fuel = fuel;
    this.#inStrips = canRunInStrips(loop, scopes);
    // In place, the count also goes down once before the first turn.
    this.declarations = `${fuel} = ${this.#inStrips ? first : first + 1}, ${strip} = ${first}`;
    const stop = isCleanup(loop) ? 'stopInCleanup' : 'stop';
    this.#refill = `${fuel} = ${strip} = __manycore.poll(${strip}, ${longest}) || (yield* __manycore.${stop}(), 1)`;
    this.statement = withLabels(loop);
  }

  edit(): void {
    const { loop } = this;
    const count = countOf(loop, this.scopes);
    if (!this.#inStrips) this.#inPlace();
    else if (count) this.#countedStrips(loop as ForStatement, count);
    else if (loop.type === 'ForOfStatement') this.#stripsOverIterable(loop);
    else if (loop.type !== 'ForInStatement') this.#strips(loop);
  }

  wrap(node: Node, before: string, after: string): void {
    this.text.prependRight(node.start, before).appendLeft(node.end, after);
  }

  get #countDown(): string {
    return `(${this.fuel} = (${this.fuel} - 1) | 0)`;
  }

  #inPlace(): void {
    const { loop } = this;
    const check = `${this.#countDown} > 0 || (${this.#refill})`;
    // Before the test, so that what the test takes is never lost to a kill before the body has seen it.
    if (!('test' in loop)) this.wrap(loop.body, `{ ${check}; `, ' }');
    else if (loop.test) this.wrap(loop.test, `(${check}), (`, ')');
    else addTest(loop as ForStatement, this.text, ` (${check}), true`);
  }

  /** What comes before the inner loop. It takes the labels, so that `break` and `continue` still mean it. */
  #stripStart(...counters: string[]): string {
    const { statement, loop, text } = this;
    text.remove(statement.start, loop.start);
    const operands = [...counters, ...operandsOf(loop, this.scopes)];
    return operands.map(retype).join('') + text.original.slice(statement.start, loop.start);
  }

  /** The end of the strip stands in for the loop's own bound, so a turn costs nothing extra. */
  #countedStrips(loop: ForStatement, { counter, operator, bound }: Count): void {
    const { text, fuel, id } = this;
    const [limit, more] = [`__limit${id}`, `__more${id}`];
    const whole = text.original.slice(bound.start, bound.end);
    const stripEnd = `${counter} + ${fuel}${operator === '<' ? '' : ' - 1'}`;
    const head =
      `const ${more} = typeof ${whole} !== 'object' && ${stripEnd} < ${whole}; ` +
      `let ${limit} = ${more} ? ${stripEnd} : ${whole}; `;
    text.update(bound.start, bound.end, limit);
    text.appendLeft(loop.init!.end, `;;) { ${head}${this.#stripStart(limit)}for (`);
    text.appendLeft(loop.end, `; if (!${more} || ${counter} ${operator} ${limit}) break; ${this.#refill}; }`);
  }

  #strips(loop: Exclude<Loop, { left: unknown }>): void {
    const { text, fuel } = this;
    const start = this.#stripStart(fuel);
    const hasFuel = loop.type === 'DoWhileStatement' ? '> 0' : '>= 0';
    const more = `${this.#countDown} ${hasFuel}`;
    const after = `; if (${fuel} ${hasFuel}) break; ${this.#refill}; }`;
    if (loop.type === 'DoWhileStatement') this.wrap(loop.test, '(', `) && ${more}`);
    else if (loop.test) this.wrap(loop.test, `${more} && (`, ')');
    else addTest(loop as ForStatement, text, ` ${more}`);
    if (loop.type !== 'ForStatement' || !loop.init) return this.wrap(loop, `for (;;) { ${start}`, after);
    // The initialiser goes to the outer loop: `for (init;;) { labels: for (; test; update) body … }`
    text.appendLeft(loop.init.end, `;;) { ${start}for (`).appendLeft(loop.end, after);
  }

  /** Steps the iterator by hand, or an index for an ordinary array, and closes it exactly when `for…of` would. */
  #stripsOverIterable(loop: ForOfStatement): void {
    const { text, fuel, id } = this;
    const [source, iterator, next, index, open, value, step] = 'source iterator next index open value step'
      .split(' ')
      .map((name) => `__${name}${id}`);
    const start = this.#stripStart(fuel, index);
    text.update(loop.start, loop.right.start, `{ const ${source} = (`);
    text.update(
      loop.right.end,
      loop.body.start,
      `), ${iterator} = __manycore.iterate(${source}), ${next} = ${iterator}?.next; let ${index} = 0, ${open} = false; ` +
        `try { for (;;) { ${start}while (${this.#countDown} >= 0) { let ${value}; ` +
        `if (${iterator} === undefined) { if (!(${index} < ${source}.length)) break; ${value} = ${source}[${index}++]; } ` +
        `else { ${open} = false; const ${step} = __manycore.checkStep(${next}.call(${iterator})); ` +
        `if (${step}.done) break; ${value} = ${step}.value; ${open} = true; } ` +
        `${text.original.slice(loop.left.start, loop.left.end)} = ${value}; `,
    );
    text.appendLeft(
      loop.end,
      `; } if (${fuel} >= 0) break; ${this.#refill}; } } ` +
        `catch (__error) { if (${open}) { ${open} = false; __manycore.abandon(${iterator}); } throw __error; } ` +
        `finally { if (${open}) __manycore.finish(${iterator}); } }`,
    );
  }
}

export function addSafepoints(loops: Loop[], text: MagicString, scopes: Scopes): void {
  const editors = loops.map((loop, id) => new LoopEditor(loop, id, text, scopes));
  const inside = (outer: LoopEditor) => new Set<Node>(ownNodes(outer.loop));
  const nested = new Set<LoopEditor>();
  const nests = editors.map((editor) => {
    const nodes = nested.has(editor) ? undefined : inside(editor);
    const nest = editors.filter(({ loop }) => nodes?.has(loop));
    for (const member of nest) nested.add(member);
    return [editor, nest] as const;
  });
  // Inner loops first, so that what is added at a shared edge nests the right way round.
  nests.sort(([a], [b]) => b.loop.start - a.loop.start);
  for (const [editor, nest] of nests) {
    editor.edit();
    // The counters of a nest outlive its inner loops, which may each be too short to reach a safepoint.
    const declarations = nest.map((member) => member.declarations).join(', ');
    if (nest.length > 0) editor.wrap(editor.statement, `{ let ${declarations}; `, ' }');
  }
}
