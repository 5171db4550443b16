// Lets a cancelled call stop at the next turn of a loop that awaits. The code also runs where the library is not loaded.
import type MagicString from 'magic-string';
import type { ForStatement } from 'oxc-parser';
import { helperName } from '../syntax/compiled.js';
import type { Scopes } from '../syntax/scopes.js';
import { closest, isFunction, ownNodes, type FunctionNode, type Node } from '../syntax/tree.js';
import { addTest, isCleanup, isLoop, withLabels, type Loop } from './loops.js';

const RUNTIME = 'globalThis.__manycore';

/** A `yield` in an async generator awaits its value. */
const awaits = (node: Node): boolean =>
  node.type === 'AwaitExpression' ||
  node.type === 'YieldExpression' ||
  (node.type === 'ForOfStatement' && node.await) ||
  (node.type === 'VariableDeclaration' && node.kind === 'await using');

/** For older targets, tsc turns an async function into a generator that it passes to a helper. */
const isAsync = ({ async, parent }: FunctionNode): boolean => async || helperName(parent!) === '__awaiter';

/** What a loop does only once, before its first turn, does not count. */
function repeatedParts(loop: Loop): Node[] {
  if ('right' in loop) return awaits(loop) ? [loop] : [loop.left, loop.body];
  return [loop.test, (loop as ForStatement).update, loop.body].filter((node) => node != null);
}

/** Not those at the top level, which belongs to no call. */
export function findAsyncLoops({ nodes }: Scopes): Loop[] {
  return nodes.filter(isLoop).filter((loop) => {
    const owner = closest(loop, isFunction);
    return owner !== undefined && isAsync(owner) && repeatedParts(loop).flatMap(ownNodes).some(awaits);
  });
}

/** `bodies` are only ever run as a whole call, so that no loop of theirs is cleanup unless it is written as such. */
export function addTurnChecks(loops: Loop[], text: MagicString, bodies: Set<Node>): void {
  const wrap = ({ start, end }: Node, before: string, after: string) =>
    text.prependRight(start, before).appendLeft(end, after);
  // Inner loops first, so that what is added at a shared edge nests the right way round.
  for (const [id, loop] of loops.toReversed().entries()) {
    const inHandler = isCleanup(loop);
    const always = !inHandler && bodies.has(closest(loop, isFunction)!);
    const check = `${always ? '' : `__checked${id} && `}${RUNTIME}?.turn()`;
    // `for await` also before it asks for the next item, which may never come.
    if (!('test' in loop)) wrap(loop.body, `{ ${check}; `, awaits(loop) ? `; ${check}; }` : ' }');
    // Before the test, so that what the test takes is never lost before the body has seen it.
    else if (loop.test) wrap(loop.test, `(${check}), (`, ')');
    else addTest(loop as ForStatement, text, ` (${check}), true`);
    if (!always) wrap(withLabels(loop), `{ const __checked${id} = !${RUNTIME}?.isCleanup(${inHandler}); `, ' }');
  }
}
