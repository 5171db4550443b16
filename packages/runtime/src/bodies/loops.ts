// Makes each loop that awaits stop at its next turn once its work is cancelled. The checks are in tasks/safepoint.ts.
import { isNode, loweredAsync, type Node } from './parser.js';

export type Insertion = [position: number, text: string];

/** False if the text certainly needs no check: it has no loop before an `await`, or the loader has been through it. */
export function mayNeedChecks(text: string): boolean {
  const loop = text.search(/\b(for|while)\s*(\(|await\b|\/)|\bdo\b/);
  if (loop < 0 || /__manycore\??\.turn\(/.test(text)) return false;
  const rest = text.slice(loop);
  const yieldsAwait = /\basync\s*(function\s*)?\*|\b__?(awaiter|async)/.test(text);
  return /\bawait\b/.test(rest) || (yieldsAwait && /\byield\b/.test(rest));
}

interface Context {
  /** In an async generator, and in a generator that a compiler has made of an async function. */
  yieldAwaits: boolean;
  /** Under a `catch` or `finally`. */
  inHandler: boolean;
  /** In a function that such a block may call. */
  isNested: boolean;
}

const LOOP = /^(For|ForIn|ForOf|While|DoWhile)Statement$/;
const FUNCTION = /^(Arrow)?Function/;
const FLAG = '$mc$checked';

/** What to insert, in order. No insertion has a line break. */
export function loopChecks(root: Node): Insertion[] {
  const insertions: Insertion[] = [];
  const lowered = new Set<Node | undefined>();

  /** Whether running `node` may await. `start` is that of the labels in front of it. */
  function visit(node: unknown, context: Context, start?: number): boolean {
    if (Array.isArray(node)) return node.map((each) => visit(each, context)).includes(true);
    if (!isNode(node)) return false;
    if (node.type === 'LabeledStatement') return visit(node.body, context, start ?? node.start);
    if (LOOP.test(node.type)) return visitLoop(node, context, start ?? node.start);
    if (node.type === 'TryStatement') {
      const inBlock = visit(node.block, context);
      return visit([node.handler, node.finalizer], { ...context, inHandler: true }) || inBlock;
    }
    if (FUNCTION.test(node.type)) {
      const yieldAwaits = node.async === true || lowered.has(node);
      visit([node.params, node.body], { yieldAwaits, inHandler: false, isNested: node !== root });
      return false;
    }
    lowered.add(loweredAsync(node));
    const awaits =
      node.type === 'AwaitExpression' ||
      node.kind === 'await using' ||
      (node.type === 'YieldExpression' && context.yieldAwaits);
    return visit(Object.values(node), context) || awaits;
  }

  function visitLoop(loop: Node, context: Context, start: number): boolean {
    // Insertions at one position keep their order, so a loop's openings go before those of the loops inside it.
    const first = insertions.length;
    const awaitsOnce = visit([loop.init, loop.right], context);
    if (!visit([loop.left, loop.test, loop.update, loop.body], context) && loop.await !== true) return awaitsOnce;

    const mayBeCleanup = context.inHandler || context.isNested;
    const check = `${mayBeCleanup ? `${FLAG} && ` : ''}__manycore.turn(${context.inHandler ? 'true' : ''})`;
    const [test, body] = [loop.test as Node | null | undefined, loop.body as Node];
    const openings: Insertion[] = [];
    if (mayBeCleanup) openings.push([start, `{const ${FLAG} = !__manycore.isCleanup(${context.inHandler});`]);
    if (test) openings.push([test.start, `${check}, `]);
    else {
      openings.push([body.start, `{${check};`]);
      // The next item of a `for await` may never come.
      insertions.push([body.end, loop.await ? `;${check}}` : '}']);
    }
    if (mayBeCleanup) insertions.push([loop.end, '}']);
    insertions.splice(first, 0, ...openings);
    return true;
  }

  visit(root, { yieldAwaits: false, inHandler: false, isNested: true });
  return insertions.sort(([a], [b]) => a - b);
}
