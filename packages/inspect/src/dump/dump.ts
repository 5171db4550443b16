import { writeFile } from 'node:fs/promises';
import { setTimeout } from 'node:timers/promises';
import { callNode, checkOptions, invalidType, show, stageOf } from '#runtime';
import type { InventoryItem } from '#runtime/inventory';
import { isAlive, liveNodes, selfNode, Stage } from '#runtime/memory/nodes';
import { AGENT } from '../nodes/agent.js';
import { checkNotNative } from '../nodes/recording.js';
import { patienceFor } from '../nodes/workers.js';
import { ractorStats } from '../stats/ractors.js';
import { workerStats } from '../stats/workers.js';
import { toJson } from '../text.js';
import { DUMP_VERSION, keyOf, readKeys } from './format.js';
import { listNode } from './listing.js';
import { linkItems } from './subjects.js';

export interface DumpOptions {
  /** The text of an earlier dump of this process. What existed then is left out. */
  since?: string;
  /** A file to write the dump to as well. */
  output?: string | URL;
  /** `false` leaves out locks and ports that are not in use, and so saves a pause for walking each worker's heap. */
  idle?: boolean;
}

const POLL_MS = 20;
/** How many times as long as usual a worker that has taken the question may stay silent, since it walks its heap. */
const LISTING_PATIENCE = 10;

/** Undefined if the node is stuck or lost. */
async function callWithin<T>(
  node: number,
  patience: number,
  exportName: string,
  argument?: unknown,
): Promise<T | undefined> {
  const mayAnswer = patienceFor(node, patience);
  let isOver = false;
  const giveUp = async (): Promise<undefined> => {
    do await setTimeout(POLL_MS);
    while (!isOver && mayAnswer());
    // The answer may have come while this thread was the busy one.
    await setTimeout(1);
  };
  const answer = callNode<T>(node, AGENT, exportName, argument).catch(() => undefined);
  return Promise.race([answer, giveUp()]).finally(() => (isOver = true));
}

async function ask(node: number, idle: boolean): Promise<InventoryItem[] | undefined> {
  if (stageOf(node) !== Stage.Running) return [];
  if (!(await callWithin<boolean>(node, 1, 'ping'))) return undefined;
  const json = await callWithin<string>(node, LISTING_PATIENCE, 'listAsJson', idle);
  return json === undefined ? undefined : JSON.parse(json);
}

function checkDumpOptions(options: DumpOptions): void {
  checkOptions('dump()', options, ['since', 'output', 'idle']);
  const { output } = options;
  if (output !== undefined && !(output instanceof URL) && (typeof output !== 'string' || output === '')) {
    throw invalidType(`the output of dump() must be the path of a file, not ${show(output)}`);
  }
}

/** Every worker, Ractor, thread, port, lock and descriptor, as JSON Lines. A stuck worker is reported, not awaited. */
export async function dump(options: DumpOptions = {}): Promise<string> {
  checkNotNative('dump()');
  checkDumpOptions(options);
  const earlier = options.since === undefined ? undefined : readKeys(options.since);
  const { idle = true } = options;
  const nodes = liveNodes();
  const workers = nodes.map(workerStats);
  const ractors = ractorStats();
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
  const omitted = earlier && [...items.keys()].filter((key) => earlier.has(key) && items.delete(key));

  const header = { type: 'dump', version: DUMP_VERSION, pid: process.pid, time: new Date().toISOString(), omitted };
  const workerLines = nodes.flatMap((node, index) => {
    if (answers[index] !== undefined) return earlier ? [] : [{ type: 'worker', ...workers[index], answered: true }];
    return isAlive(node) ? [{ type: 'worker', ...workerStats(node), state: 'stuck', answered: false }] : [];
  });
  const text = [header, ...workerLines, ...items.values()].map((line) => `${toJson(line)}\n`).join('');
  if (options.output !== undefined) await writeFile(options.output, text);
  return text;
}
