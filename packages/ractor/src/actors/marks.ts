// How a caller learns which of its calls a dead worker had started. Each route has a word of shared memory, its mark, in
// which the worker writes a call's number just before it runs the call. The caller owns the words, and reads one only once
// that worker is dead. While a word is free it holds the index of the next free one.
import { callNode } from '#runtime:calls';
import { selfNode } from '#runtime:memory';

const BLOCK_BITS = 12;
export const IN_BLOCK = (1 << BLOCK_BITS) - 1;

const ownBlocks: Int32Array[] = [];
const blocksByCaller = new Map<number, Int32Array[]>([[selfNode, ownBlocks]]);
/** How many of its own blocks each node has been sent. */
const sentBlocks = new Map<number, number>();
const free = { first: -1, unused: 0 };

/** The block with a caller's mark. Its place there is `index & IN_BLOCK`. */
export const blockOf = (caller: number, index: number): Int32Array =>
  (blocksByCaller.get(caller) as Int32Array[])[index >> BLOCK_BITS];

export const readMark = (index: number): number => Atomics.load(ownBlocks[index >> BLOCK_BITS], index & IN_BLOCK);

export function writeMark(index: number, value: number): void {
  Atomics.store(ownBlocks[index >> BLOCK_BITS], index & IN_BLOCK, value);
}

export function takeMark(): number {
  const index = free.first >= 0 ? free.first : free.unused++;
  if (index === free.first) free.first = readMark(index);
  else if ((index & IN_BLOCK) === 0) ownBlocks.push(new Int32Array(new SharedArrayBuffer(4 << BLOCK_BITS)));
  return index;
}

export function freeMark(index: number): void {
  writeMark(index, free.first);
  free.first = index;
}

/** Makes sure that `node` has all of this node's marks before anything that is sent to it later. */
export function shareMarks(node: number): void {
  const sent = sentBlocks.get(node) ?? 0;
  if (node === selfNode || sent === ownBlocks.length) return;
  sentBlocks.set(node, ownBlocks.length);
  callNode(node, addMarks, { from: selfNode, blocks: ownBlocks.slice(sent) }).catch(() => {});
}

export function addMarks({ from, blocks }: { from: number; blocks: Int32Array[] }): void {
  blocksByCaller.set(from, [...(blocksByCaller.get(from) ?? []), ...blocks]);
}

export function forgetMarksOf(node: number): void {
  blocksByCaller.delete(node);
  sentBlocks.delete(node);
}
