// What must level off.
import assert from 'node:assert/strict';
import { fstatSync, readdirSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { config, entry, Ractor } from 'manycore';
import { liveWorkers } from '#runtime/memory/nodes';
import { arenaBytesInUse } from '#runtime/links/ring-arena';
import { cellsEnd } from '#runtime/memory/cell-pool';
import * as cells from '#runtime/memory/cells';
import { region } from '#runtime/memory/regions';

const { CELL_WORDS, cellWords, FIRST_CELL } = cells;

export async function collectGarbage() {
  globalThis.gc();
  await new Promise(setImmediate);
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}

function isSocket(fd) {
  try {
    return fstatSync(Number(fd)).isSocket();
  } catch {
    // The one that the listing itself had open.
    return false;
  }
}

/** Actors have shared workers in every mode. */
export async function measureResources(hasSharedWorkers = config().mnThreads >= 0) {
  const { maxCpu } = config();
  // A dedicated worker ends a moment after its Ractor.
  for (const end = Date.now() + 60_000; !hasSharedWorkers && liveWorkers().length >= Ractor.count; await delay(20)) {
    assert(Date.now() < end, 'a worker outlives its Ractor');
  }
  let heap = 0;
  // Each collection frees handles whose release lets the next one free more.
  for (let pass = 0; pass < 3; pass++) {
    heap = await collectGarbage();
    for (let worker = 0; hasSharedWorkers && worker < maxCpu; worker++) {
      heap += await Ractor.with({ worker })
        .spawn(entry(import.meta.url, 'collectGarbage'))
        .value();
    }
  }
  let cellsInUse = 0;
  for (let cell = FIRST_CELL; cell < cellsEnd(); cell++)
    if (cellWords[cell * CELL_WORDS + cells.FLAGS] !== 0) cellsInUse++;
  const descriptors = readdirSync('/dev/fd');
  return {
    heap,
    cells: cellsInUse,
    ringBytes: arenaBytesInUse(),
    textBytes: 4 * new Int32Array(region('text'))[0],
    descriptors: descriptors.length,
    sockets: descriptors.filter(isSocket).length,
  };
}
