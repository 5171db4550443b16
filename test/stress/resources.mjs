// What must level off, and the counters that are started just short of their wrap-around.
import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { config, entry, Ractor } from 'manycore';
import { liveWorkers } from '#runtime';
import { arenaBytesInUse } from '#runtime/cluster/ring-arena';
import { cellsEnd } from '#runtime/memory/cell-pool';
import * as cells from '#runtime/memory/cells';
import * as nodes from '#runtime/memory/nodes';

const { CELL_WORDS, cellWords, FIRST_CELL } = cells;
const LARGEST = 2 ** 31 - 1;

export function startNearWrapAround() {
  const { nodeWords, nodeBase } = nodes;
  for (let cell = FIRST_CELL; cell < FIRST_CELL + 4096; cell++)
    cellWords[cell * CELL_WORDS + cells.GENERATION] = LARGEST - (cell % 4);
  for (let slot = 1; slot < 64; slot++) nodeWords[nodeBase(slot) + nodes.OCCUPANTS] = LARGEST - 1;
  for (const word of [nodes.ACTIVATIONS, nodes.HEARTBEAT, nodes.THREAD_ID_BLOCKS, nodes.RACTOR_ID_BLOCKS])
    nodeWords[word] = LARGEST - 2;
  cellWords[2 * cells.FREE_BATCHES + 1] = LARGEST - 2;
}

export async function collectGarbage() {
  globalThis.gc();
  await new Promise(setImmediate);
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}

export async function measureResources() {
  const { mnThreads, maxCpu } = config();
  // A dedicated worker ends a moment after its Ractor.
  for (const end = Date.now() + 60_000; mnThreads < 0 && liveWorkers().length >= Ractor.count; await delay(20)) {
    assert(Date.now() < end, 'a worker outlives its Ractor');
  }
  let heap = 0;
  // Each collection frees handles whose release lets the next one free more.
  for (let pass = 0; pass < 3; pass++) {
    heap = await collectGarbage();
    for (let worker = 0; mnThreads >= 0 && worker < maxCpu; worker++) {
      heap += await Ractor.with({ worker })
        .spawn(entry(import.meta.url, 'collectGarbage'))
        .value();
    }
  }
  let cellsInUse = 0;
  for (let cell = FIRST_CELL; cell < cellsEnd(); cell++)
    if (cellWords[cell * CELL_WORDS + cells.FLAGS] !== 0) cellsInUse++;
  return { heap, cells: cellsInUse, ringBytes: arenaBytesInUse(), descriptors: readdirSync('/dev/fd').length };
}
