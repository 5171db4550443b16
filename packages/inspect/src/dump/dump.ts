import { writeFile } from 'node:fs/promises';
import type { InventoryItem } from '#runtime:basics';
import { callNode } from '#runtime:calls';
import { checkOptions, invalidType, show } from '#runtime:errors';
import { isAlive, liveNodes, selfNode, Stage } from '#runtime:memory';
import { stageOf } from '#runtime:workers';
import { ractorStats } from '../stats/ractors.js';
import { workerStats } from '../stats/workers.js';
import { toJson } from '../text.js';
import { checkReachesWorkers, delay, patienceFor } from '../workers.js';
import { DUMP_VERSION, keyOf, readKeys } from './format.js';
import { listNode } from './listing.js';
import { linkItems } from './subjects.js';

export interface DumpOptions {
  /** The text of an earlier dump of this process. What existed then is left out. */
  since?: string;
  /** A file to write the dump to as well. */
  output?: string | URL;
  /** Whether to pause each worker to find the locks and ports that are not in use. By default, if all heaps are small. */
  idle?: boolean;
}

const POLL_MS = 20;
/** A worker that has just shown that it answers may take this long to walk its heap. */
const LISTING_SILENCE_MS = 20_000;
/** Unless asked for, a larger heap is not walked, since the pause grows with it. */
const SMALL_HEAP = 64 << 20;

/** Undefined if the node is stuck or lost. */
async function callWithin<A, R>(
  node: number,
  silence: number | undefined,
  fn: (argument: A) => R,
  argument: A,
): Promise<R | undefined> {
  const mayAnswer = patienceFor(node, silence);
  let isOver = false;
  const giveUp = async (): Promise<undefined> => {
    do await delay(POLL_MS);
    while (!isOver && mayAnswer());
    // The answer may have come while this thread was the busy one.
    await delay(1);
  };
  const answer = callNode(node, fn, argument).catch(() => undefined);
  return Promise.race([answer, giveUp()]).finally(() => (isOver = true));
}

export const ping = (): boolean => true;

/** As text, since the codec would keep the shape of every object for good. */
export const listAsJson = (idle: boolean): string => JSON.stringify(listNode(idle));

async function ask(node: number, idle: boolean): Promise<InventoryItem[] | undefined> {
  if (stageOf(node) !== Stage.Running) return [];
  if (!(await callWithin(node, undefined, ping, undefined))) return undefined;
  const json = await callWithin(node, LISTING_SILENCE_MS, listAsJson, idle);
  return json === undefined ? undefined : JSON.parse(json);
}

function checkDumpOptions(given: DumpOptions): DumpOptions {
  const options = checkOptions('dump()', given, ['since', 'output', 'idle']);
  const { output } = options;
  if (output !== undefined && !(output instanceof URL) && (typeof output !== 'string' || output === '')) {
    throw invalidType(`the output of dump() must be the path of a file, not ${show(output)}`);
  }
  return options;
}

/** Every worker, Ractor, thread, port, lock and descriptor, as JSON Lines. A stuck worker is reported, not awaited. */
export async function dump(options: DumpOptions = {}): Promise<string> {
  checkReachesWorkers('dump()');
  options = checkDumpOptions(options);
  const earlier = options.since === undefined ? undefined : readKeys(options.since);
  const nodes = liveNodes();
  const workers = nodes.map(workerStats);
  const ractors = ractorStats();
  const idle = Boolean(options.idle ?? workers.every(({ heapUsed }) => heapUsed < SMALL_HEAP));
  const answers = await Promise.all(nodes.map((node) => (node === selfNode ? listNode(idle) : ask(node, idle))));

  const items = new Map<string, InventoryItem>();
  // A Ractor that has not started, or whose worker is stuck, is known only from shared memory.
  for (const item of [
    ...ractors.map((ractor) => ({ type: 'ractor', ...ractor })),
    ...answers.flatMap((a) => a ?? []),
  ]) {
    items.set(keyOf(item), { ...items.get(keyOf(item)), ...item });
  }
  linkItems([...items.values()]);
  // The sums of actors stay, since new actors may show nowhere else.
  const isOld = (key: string): boolean => earlier?.has(key) === true && items.get(key)?.type !== 'actors';
  const omitted = earlier && [...items.keys()].filter((key) => isOld(key) && items.delete(key));

  const header = {
    type: 'dump',
    version: DUMP_VERSION,
    pid: process.pid,
    time: new Date().toISOString(),
    idle,
    omitted,
  };
  const workerLines = nodes.flatMap((node, index) => {
    if (answers[index] !== undefined) return earlier ? [] : [{ type: 'worker', ...workers[index], answered: true }];
    return isAlive(node) ? [{ type: 'worker', ...workerStats(node), state: 'stuck', answered: false }] : [];
  });
  const text = [header, ...workerLines, ...items.values()].map((line) => `${toJson(line)}\n`).join('');
  if (options.output !== undefined) await writeFile(options.output, text);
  return text;
}
