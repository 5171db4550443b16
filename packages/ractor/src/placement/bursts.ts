// Placing the spawns of one tick. In a burst the last choice stands for a while, since others' words are in their caches,
// and for as long as that worker keeps up with the spawner.
import { now, settings } from '#runtime:basics';
import { nodes } from '#runtime:memory';
import { scheduler } from '#runtime:scheduler';
import { chooseWorker, lastChoice } from './load.js';

/** After this many spawns in one tick, Ractors are placed this many at a time. */
const BURST = 32;
/** How many more Ractors a worker will take on, to keep a tree of them at home while others have their own to start. */
const TREE_SLACK = 224;

/** A worker keeps up while its load grows by less than this share of a BURST, or on two cores of all that it is sent. */
const GROWTH_SHARE = 3 / 4;
/** On two cores, a body is quick once a worker has kept up with this many. That counts for the next burst alone. */
const PROOF = 256;
/** Quick ones make a burst from the second on. Their worker may fall a millisecond's worth behind, to wake or to collect. */
const QUICK_GROWTH = 512;

const burst = { epoch: 0, spawns: 0, loadWhenChosen: 0, spawnsWhenChosen: 0, quickBody: 0, provedBody: 0 };
/** When `placeSpawn` last read the clock. */
export const placed = { at: 0.5 };

function keepsUp(body: number, growth: number, isInTree: boolean): boolean {
  if (settings.cpus > 2) return growth < GROWTH_SHARE * BURST;
  // A second worker could only run in the spawner's place, so it is woken later.
  const sent = burst.spawns - burst.spawnsWhenChosen;
  if (growth >= GROWTH_SHARE * sent) return body === burst.quickBody && growth < QUICK_GROWTH;
  if (sent >= PROOF && !isInTree) burst.provedBody = body;
  return true;
}

/** A chain's messages pay for every cut in it, so its pieces grow, each by half of what its worker had of it. */
const chainPiece = (): number => Math.min(burst.loadWhenChosen, burst.spawns) / 2;

export function placeSpawn(body: number, isInTree: boolean, isInChain: boolean): number {
  const spawns = (burst.spawns = burst.epoch === scheduler.epoch ? burst.spawns + 1 : 0);
  burst.epoch = scheduler.epoch;
  if (spawns === 1) {
    burst.quickBody = burst.provedBody;
    burst.provedBody = 0;
  }
  const last = spawns > (body === burst.quickBody ? 0 : BURST) ? lastChoice() : -1;
  if (last >= 0 && spawns % BURST !== 0) return last;
  placed.at = now();
  if (last >= 0) {
    const growth = nodes.loadOf(last) - burst.loadWhenChosen;
    if (keepsUp(body, growth, isInTree) || (isInChain && growth < chainPiece())) return last;
  }
  const node = chooseWorker(placed.at, isInTree ? TREE_SLACK : 0);
  burst.loadWhenChosen = nodes.loadOf(node);
  burst.spawnsWhenChosen = spawns;
  if (last >= 0) burst.quickBody = 0;
  return node;
}
