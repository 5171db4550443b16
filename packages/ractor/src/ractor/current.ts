// From running code to its Ractor's handle, mailbox and storage.
import { Ending, retainCell } from '#runtime:calls';
import { CELL_WORDS, CellFlag, cellFloats, cells, cellWords, MAIN_CELL, setFlags } from '#runtime:cells';
import { RactorError } from '#runtime:errors';
import { isMainNode, isNativeThread, MAIN_NODE } from '#runtime:memory';
import { scheduler } from '#runtime:scheduler';
import type { ThreadGroup } from '#runtime:threads';
import { blockingCaller } from '#runtime:workers';
import { makePlace, STARTED } from '../placement/claim.js';
import { importEndpoint, ownedHandles } from '../placement/endpoint.js';
import { Mailbox } from '../port/mailbox.js';
import { LocalRactor } from './local-ractor.js';
import { Outcome } from './outcome.js';
import { RactorHandle } from './ractor-handle.js';

export const mainRactor = new RactorHandle(1, 'main').attach(MAIN_CELL);
// Its cell is never freed, so on every node it is simply there.
ownedHandles.set(MAIN_CELL, mainRactor);

const mainMailbox = new Mailbox(scheduler.resident, 0, true);
const residentLocal = new Map<unknown, unknown>();

if (isMainNode) {
  const place = makePlace(MAIN_NODE, 0, STARTED);
  cellWords[MAIN_CELL * CELL_WORDS + cells.PLACE] = place;
  cellFloats[(MAIN_CELL * CELL_WORDS) / 2 + cells.ID] = mainRactor.id;
  setFlags(MAIN_CELL, CellFlag.Ractor);
  mainMailbox.openAt(MAIN_CELL, mainRactor.generation, place);
}

export function handleOf(group: ThreadGroup): RactorHandle {
  if (isNativeThread && group === blockingCaller.group && blockingCaller.cell >= cells.FIRST_CELL) {
    return (group.ractor ??= handleOfLive(blockingCaller.cell, group.name)) as RactorHandle;
  }
  if (!(group instanceof LocalRactor)) return mainRactor;
  return (group.ractor ??= group.ended ? handleOfEnded(group) : handleOfLive(group.cell, group.name)) as RactorHandle;
}

function handleOfLive(cell: number, name: string | undefined): RactorHandle {
  retainCell(cell);
  const handle = importEndpoint(cell, RactorHandle.at);
  handle.name = name;
  return handle;
}

/** For a callback that has outlived its Ractor, whose cell may be another's by now. */
function handleOfEnded(ractor: LocalRactor): RactorHandle {
  const handle = new RactorHandle(ractor.id, ractor.name);
  const ending = ractor.ending as Ending;
  const gone = new RactorError(`the outcome of ${handle} is with its spawner's handle`);
  handle.outcome = new Outcome(ending, null, ending === Ending.Done ? undefined : gone);
  return handle;
}

export function mailboxOf(group: ThreadGroup): Mailbox {
  if (group instanceof LocalRactor) return group.mailbox;
  if (isMainNode) return mainMailbox;
  throw new RactorError(
    "Ractor.receive() was called outside any Ractor's body: call it from the body, not as its module loads",
  );
}

export function localOf(group: ThreadGroup): Map<unknown, unknown> {
  return group instanceof LocalRactor ? (group.local ??= new Map()) : residentLocal;
}
