// The counters in shared memory, started just short of their wrap-around. docs/stress.md lists them all.
import { table } from '#io/descriptors/own-row';
import * as slots from '#io/descriptors/table';
import { nativeBase } from '#runtime/memory/os-threads';
import * as blocking from '#runtime/memory/blocking-region';
import { HEAD, TAIL } from '#runtime/shared/parking-queue';
import { KEY_LAP } from '#runtime/shared/parking-records';
import * as cells from '#runtime/memory/cells';
import * as nodes from '#runtime/memory/nodes';

const { CELL_WORDS, cellWords, FIRST_CELL, MAIN_CELL } = cells;
const { nodeWords, nodeBase } = nodes;
const LARGEST = 2 ** 31 - 1;

const each = (count, indexOf) => Array.from({ length: count }, (_, n) => indexOf(n));
const inSlots = (word) => each(256, (slot) => table.slotBase(slot) + word);

/** For each counter: its memory, the words that hold one, and the most steps that one starts short of the largest. */
const COUNTERS = {
  'cell generations': [cellWords, each(4096, (n) => (FIRST_CELL + n) * CELL_WORDS + cells.GENERATION), 3],
  'the free-list tag': [cellWords, [2 * cells.FREE_BATCHES + 1], 0],
  'thread switches': [cellWords, [MAIN_CELL * CELL_WORDS + cells.THREAD_SWITCHES], 2],
  'node ids': [nodeWords, each(63, (n) => nodeBase(1 + n) + nodes.OCCUPANTS), 1],
  activations: [nodeWords, [nodes.ACTIVATIONS], 2],
  'the heartbeat': [nodeWords, [nodes.HEARTBEAT], 2],
  'thread id blocks': [nodeWords, [nodes.THREAD_ID_BLOCKS], 1],
  'Ractor id blocks': [nodeWords, [nodes.RACTOR_ID_BLOCKS], 0],
  'native thread ids': [blocking.words, each(8, (slot) => nativeBase(slot) + blocking.SERIAL), 1],
  'descriptor serials': [table.words, inSlots(slots.SERIAL), 3],
  'descriptor moves': [table.words, inSlots(slots.MOVES), 1],
  'close-wait tickets': [table.words, [...inSlots(slots.RELEASED + HEAD), ...inSlots(slots.RELEASED + TAIL)], 0],
};

export function startNearWrapAround() {
  for (const [words, indexes, most] of Object.values(COUNTERS)) {
    indexes.forEach((index, n) => (words[index] = LARGEST - most + (n % (most + 1))));
  }
  blocking.longWords[blocking.LAST_KEY] = BigInt(8 * KEY_LAP - 4);
}

/** The counters that have not come round. A short run may not move them all. */
export function unwrapped() {
  const hasWrapped = ([words, indexes]) => indexes.some((index) => Atomics.load(words, index) < 0);
  return Object.keys(COUNTERS).filter((name) => !hasWrapped(COUNTERS[name]));
}
