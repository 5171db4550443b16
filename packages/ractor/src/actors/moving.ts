// Hands an actor over to another worker. directory.ts states the protocol.
import { inspect } from 'node:util';
import { clearTimeout, now, setTimeout, warn } from '#runtime:basics';
import { callNode, pendingCalls } from '#runtime:calls';
import { discard, type Packet } from '#runtime:codec';
import { RactorError } from '#runtime:errors';
import { isAlive, selfNode } from '#runtime:memory';
import { within } from '#runtime:workers';
import { MethodCall } from '../serve/proxies.js';
import type { Activation } from './activation.js';
import { Actor } from './actor.js';
import { families, type Family, Phase } from './family.js';
import { Host, hosts } from './host.js';
import { start } from './life.js';
import { packParcel, sendParcel, takeParcel } from './parcels.js';
import { report } from './seen.js';

/** The actor's calls wait meanwhile, so an heir that has got stuck is given up. */
const RESTORE_WITHIN_MS = 5000;

interface Move {
  from: number;
  /** Numbers the moves from that node. */
  serial: number;
  familyId: number;
  key: string;
  hash: number;
  restarts: number;
  moves: number;
}

type Adoption = 'restored' | 'refused' | { error: unknown };

let lastSerial = 0;

/** How long a move waits for the actor's running calls. With `interleave`, new ones are held up meanwhile. */
const CALLS_END_WITHIN_MS = 1000;
const INTERLEAVED_END_WITHIN_MS = 250;
/** How long an actor stays where it is after a move, or after one that had to be given up. */
const SETTLING_MS = 1000;
const RETRY_AFTER_MS = 5000;

/** Moves it as soon as none of its calls runs. Resolves when that is done or given up. */
export function moveSoon(actor: Actor, heir: number): Promise<void> {
  if (actor.isInStep || actor.errand !== null) return Promise.resolve();
  return new Promise((resolve) => {
    const giveUp = (): void => {
      actor.errand = null;
      actor.staysUntil = now() + RETRY_AFTER_MS;
      actor.advance();
      resolve();
    };
    const timer = setTimeout(giveUp, actor.definition.interleave ? INTERLEAVED_END_WITHIN_MS : CALLS_END_WITHIN_MS);
    actor.errand = () => {
      clearTimeout(timer);
      return move(actor, heir).then(resolve);
    };
    actor.advance();
  });
}

/** From another worker, its later calls could overtake those that are still on their way. */
const hasCallsUnderWay = ({ unanswered, group }: Activation): boolean =>
  unanswered > 0 || pendingCalls().some((call) => call instanceof MethodCall && call.task.thread.group === group);

/** Says whether they were answered in time. */
async function outlastOwnCalls(actor: Actor, activation: Activation): Promise<boolean> {
  for (const end = now() + INTERLEAVED_END_WITHIN_MS; hasCallsUnderWay(activation);) {
    if (now() > end) {
      actor.staysUntil = now() + RETRY_AFTER_MS;
      return false;
    }
    await new Promise((resolve) => setTimeout(resolve, 2, undefined));
  }
  return true;
}

export function moveIfHere({ id, key, heir }: { id: number; key: string; heir: number }): void {
  const actor = hosts.get(families.get(id) as Family)?.actors.get(key);
  if (actor !== undefined && heir !== selfNode) void moveSoon(actor, heir);
}

const mayMove = (actor: Actor, heir: number): boolean =>
  actor.host.isAlone(actor) && actor.family.phase === Phase.Open && isAlive(heir);

async function move(actor: Actor, heir: number): Promise<void> {
  const { family, key, hash, restarts, moves, activation } = actor;
  if (!activation?.canMove || !(await outlastOwnCalls(actor, activation)) || activation.isEnding) return;
  if (!mayMove(actor, heir) || !family.directory.reserve(hash, selfNode)) return;
  const serial = ++lastSerial;
  let snapshot: Packet | null = null;
  let hasMoved = false;
  let failure: { error: unknown } | null = null;
  try {
    snapshot = packParcel(await activation.ask('snapshot'), 'the snapshot');
    await activation.dispose();
    family.tell(heir);
    sendParcel(heir, snapshot);
    const asked = callNode(heir, adopt, { from: selfNode, serial, familyId: family.id, key, hash, restarts, moves });
    const adoption = await within(RESTORE_WITHIN_MS, asked);
    if (typeof adoption === 'object') throw adoption.error;
    if (adoption === undefined && isAlive(heir)) throw new RactorError(`restore() took over ${RESTORE_WITHIN_MS} ms`);
    hasMoved = adoption === 'restored' && !activation.isEnding && !hasCallsUnderWay(activation) && mayMove(actor, heir);
    // Its threads end first, so that two activations are never at work.
    if (hasMoved) await activation.dismiss();
  } catch (error) {
    failure = { error };
  }
  hasMoved &&= mayMove(actor, heir);
  if (hasMoved) family.directory.handOver(hash, heir);
  if (snapshot !== null) callNode(heir, settleMove, { from: selfNode, serial, hasMoved }).catch(() => {});
  if (hasMoved) actor.leave();
  const isWhole = hasMoved || snapshot === null || (await stay(actor, activation, snapshot));
  discard(snapshot);
  actor.staysUntil = failure === null ? now() + RETRY_AFTER_MS : Infinity;
  actor.host.cannotRestore ||= !isWhole;
  if (failure === null || actor.host.hasWarned) return;
  actor.host.hasWarned = true;
  const damage = isWhole ? '' : ', although it has been disposed of: stop() it, and mend its restore()';
  warn(`${actor} could not be moved, and stays where it is${damage}:\n${inspect(failure.error)}`);
}

/** After a move that has failed. An object that has been disposed of is made again. If that fails too, it is kept. */
async function stay(actor: Actor, old: Activation, snapshot: Packet): Promise<boolean> {
  if (!old.isDismissed && (!old.isDisposed || old.isEnding)) return true;
  try {
    await start(actor, snapshot);
    await old.dismiss();
    return true;
  } catch {
    old.isDisposed = false;
    if (!old.isEnding) actor.setActivation(old);
    return false;
  }
}

// The heir's side.

/** What ends the wait for each move's outcome, by its sender and serial. */
const arrivals = new Map<string, { move: Move; settle: (hasMoved: boolean) => void }>();
/** Actors that are here by a move which has not, or not yet, been made. Routes to them are refused. */
export const arriving = new Set<Actor>();

export function adopt(move: Move): Promise<Adoption> | Adoption {
  const snapshot = takeParcel(move.from) as Packet;
  const family = families.get(move.familyId);
  family?.involveSelf();
  if (family?.phase !== Phase.Open || hosts.get(family)?.actors.has(move.key)) {
    discard(snapshot);
    return 'refused';
  }
  const actor = new Actor(Host.of(family), move.key, move.hash);
  const outcome = new Promise<boolean>((resolve) => {
    const settle = (hasMoved: boolean): void => {
      arrivals.delete(`${move.from} ${move.serial}`);
      if (hasMoved) arriving.delete(actor);
      resolve(hasMoved);
    };
    arrivals.set(`${move.from} ${move.serial}`, { move, settle });
  });
  arriving.add(actor);
  actor.staysUntil = now() + SETTLING_MS;
  actor.restarts = move.restarts;
  actor.moves = move.moves;
  return new Promise((answer) => actor.step(() => arrive(actor, snapshot, answer, outcome)));
}

async function arrive(
  actor: Actor,
  snapshot: Packet,
  answer: (adoption: Adoption) => void,
  outcome: Promise<boolean>,
): Promise<void> {
  actor.isCounted = false;
  try {
    await start(actor, snapshot);
    answer('restored');
  } catch (error) {
    answer({ error });
  }
  discard(snapshot);
  const hasMoved = await outcome;
  if (hasMoved) {
    actor.moves++;
    actor.isCounted = true;
    actor.family.countRunning(actor.activation === null ? 0 : 1);
    return report('moved', actor);
  }
  await actor.activation?.dismiss();
  arriving.delete(actor);
  actor.leave();
}

export function settleMove({ from, serial, hasMoved }: { from: number; serial: number; hasMoved: boolean }): void {
  arrivals.get(`${from} ${serial}`)?.settle(hasMoved);
}

export function settleMovesFrom(node: number): void {
  discard(takeParcel(node));
  for (const { move, settle } of arrivals.values())
    if (move.from === node) settle(families.get(move.familyId)?.directory.movedTo(move.hash) === selfNode);
}
