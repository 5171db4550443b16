// Actors whose queue does not move. Such an actor sends a *probe* along the calls that its running call waits for, and
// theirs in turn. If the probe reaches a call in that same queue, none of them can ever end, and that call is failed.
//
// So calls pay nothing for this, a call that nobody waits for is no deadlock, and two calls that cross are found too.
import { now, type RealTimer, settings, setTimeout, warn } from '#runtime:basics';
import {
  Call,
  callNode,
  CallThread,
  Ending,
  type Inbox,
  type IncomingCall,
  incomingCall,
  pendingCall,
  type Producer,
} from '#runtime:calls';
import { DeadlockError } from '#runtime:errors';
import { selfNode } from '#runtime:memory';
import { inEmptyContext, patience } from '#runtime:scheduler';
import { AMBIENT, GreenThread, type Task, taskTree } from '#runtime:threads';
import { Wait } from '#runtime:waits';
import { collectGarbage, promisesOf } from '#runtime:workers';
import { nodeOf } from '../placement/claim.js';
import { localRactors } from '../ractor/local-ractor.js';
import { RactorHandle } from '../ractor/ractor-handle.js';
import { ActorCall, Interest } from './actor-call.js';
import { Actor } from './actor.js';
import type { Family } from './family.js';
import { idleTimeOf } from './idle-streams.js';
import { ArrivedCall } from './route-end.js';

const LOOK_MS = 10;
/** A queue is probed at each of its first looks, then ever more rarely. Only the first keep the process alive. */
const EAGER_LOOKS = 4;
const RAREST_LOOKS = 128;
const MOST_FOLLOWED = 256;
const LONGEST_CHAIN = 1000;
/** A cancelled call has the actor until its code stops. One that goes on for longer than this crashes it. */
const LONGEST_CANCELLED_MS = 30_000;

/**
 * Some waits only look like part of a chain: a call with a callback, or one of the main program's while it also reads a
 * stream, since all async code outside any body is one thread. They count once the queue has stood still for this long.
 */
const LATE_MS = 3000;
/** Nothing can follow a chain through the program's own promises, so a queue that stands still for long is reported. */
const SUSPECT_MS = 30_000;

/** Plain data, which may also cross the network. */
export interface Probe {
  /** Names the stall that sent it. */
  token: string;
  isLate: boolean;
  /** The waits that it has passed, and the stalls and Ractors. */
  chain: string[];
  seen: string[];
}

const markOf = ({ id, definition }: Family): string => `${id}.${definition?.seed}`;

/** Whether an actor of this family has sent it. */
export const isProbeFrom = ({ token }: Probe, family: Family): boolean => token.endsWith(` ${markOf(family)}`);

export function deadlockError({ chain }: Probe, subject: object, advice: string): Error {
  return new DeadlockError(
    `a chain of calls has come back to ${subject}:\n  ${chain.join('\n  waits for ')}\n${advice}`,
  );
}

class Stall {
  /** Where stalls form a cycle, the one with the greatest token breaks it. */
  readonly token: string;
  readonly since = now();
  looks = 0;
  cancelledSince = 0;
  hasCollected = false;

  constructor(
    readonly progress: number,
    family: Family,
  ) {
    this.token = `${Math.random()} ${selfNode} ${markOf(family)}`;
  }
}

/** Null until a look has found the actor blocked. */
const blocked = new Map<Actor, Stall | null>();
let timer: RealTimer | null = null;

export function watchBlocked(actor: Actor): void {
  if (!blocked.has(actor)) blocked.set(actor, null);
  (timer ??= inEmptyContext((ms) => setTimeout(look, ms), LOOK_MS)).ref();
}

function stallOf(actor: Actor): Stall {
  let stall = blocked.get(actor);
  if (stall?.progress !== actor.progress) blocked.set(actor, (stall = new Stall(actor.progress, actor.family)));
  return stall;
}

function look(): void {
  let isUrgent = false;
  for (const actor of blocked.keys()) {
    if (!actor.isBlocked) {
      blocked.delete(actor);
      continue;
    }
    const stall = stallOf(actor);
    const looks = stall.looks++;
    const isDue = looks <= EAGER_LOOKS || (looks & (looks - 1)) === 0 || looks % RAREST_LOOKS === 0;
    if (looks > 0 && isDue) probeFrom(actor);
    if (isDue && now() - stall.since >= SUSPECT_MS) warnOfStall(actor);

    isUrgent = outlastCancelled(actor, stall) || looks <= EAGER_LOOKS || isUrgent;
  }
  timer = blocked.size === 0 ? null : setTimeout(look, LOOK_MS);
  if (!isUrgent) timer?.unref();
}

const suspects = new WeakSet<Family>();

function warnOfStall(actor: Actor): void {
  const call = actor.running.first;
  if (call === null || call.producer !== null || suspects.has(actor.family) || settings.stuckAfter === Infinity) return;
  suspects.add(actor.family);
  warn(
    `calls to ${actor} have waited ${SUSPECT_MS / 1000} s for ${call.name}() to end. If that waits for one of them, through ` +
      'a promise, it never will: await the call itself, or make the actors with interleave: true',
  );
}

/** Says whether the queue waits for a cancelled call whose code goes on. */
function outlastCancelled(actor: Actor, stall: Stall): boolean {
  const call = actor.running.first;
  if (call?.thread?.isAbandoned !== true) return false;
  const ms = now() - (stall.cancelledSince ||= now());
  if (ms >= LONGEST_CANCELLED_MS) {
    const when = `${LONGEST_CANCELLED_MS / 1000} s after it was cancelled`;
    warn(`${call.name}() of ${actor} still ran ${when}, so the actor was restarted: pass Thread.current.signal on`);
    stall.cancelledSince = Infinity;
    actor.activation?.ractor.askToEnd();
  } else if (!promisesOf(call.thread).some(({ maySettle }) => maySettle)) {
    call.answer(Ending.Killed);
  } else if (ms >= Math.min(patience(), 1000) && !stall.hasCollected) {
    // It may wait for a promise that nobody can settle.
    stall.hasCollected = true;
    void collectGarbage();
  }
  return true;
}

function blockersOf({ running, activation }: Actor): Task[] {
  return [...running.toArray().map(({ thread }) => thread), activation?.thread].filter((thread) => !!thread);
}

function probeFrom(actor: Actor): void {
  const { token, since } = stallOf(actor);
  const name = actor.running.first?.name;
  const start = `${actor.family.labelOf(actor.key)}${name === undefined ? ', as it starts or stops,' : `.${name}()`}`;
  followTasks({ token, isLate: now() - since >= LATE_MS, chain: [start], seen: [] }, blockersOf(actor));
}

function followTasks(probe: Probe, roots: Task[]): void {
  const tasks = new Set(roots.flatMap(taskTree));
  let followed = 0;
  for (const task of tasks) {
    if (task instanceof CallThread && task.call.producer?.hasRoom === false) followReader(probe, task.call);
    for (const wait of task.waits()) {
      for (const other of wait.awaitedTasks.flatMap(taskTree)) tasks.add(other);
      if (followed < MOST_FOLLOWED && followWait(probe, wait)) followed++;
    }
  }
}

function followReader(probe: Probe, { from, callId: id, producer, name }: IncomingCall): void {
  const step = `${probe.token} ${from} ${id}`;
  if (probe.seen.includes(step)) return;
  const chain = [...probe.chain, `the reader of its stream, ${name}()`];
  const isLong = idleTimeOf(producer as Producer) >= LATE_MS;
  callNode(from, probeReader, { id, isLong, probe: { ...probe, chain, seen: [...probe.seen, step] } }).catch(() => {});
}

export function probeReader({ id, isLong, probe }: { id: number; isLong: boolean; probe: Probe }): void {
  const { inbox } = (pendingCall(id) ?? {}) as { inbox?: Inbox<unknown> };
  if (inbox !== undefined && inbox.isUnread && (isLong || inbox.reader.state !== AMBIENT))
    followTasks(probe, [inbox.reader]);
}

function followWait(probe: Probe, given: Wait<unknown>): boolean {
  const { subject } = given;
  const wait = subject instanceof Call ? subject : given;
  if (wait.isSettled || probe.chain.length >= LONGEST_CHAIN) return false;
  if (wait instanceof ActorCall && wait.interest < (probe.isLate ? Interest.Unclear : Interest.Awaited)) return false;
  const next = (): Probe => ({ ...probe, chain: [...probe.chain, wait.describe()] });
  if ('passProbe' in wait) {
    (wait.passProbe as (probe: Probe) => void)(next());
  } else if (wait instanceof Call) {
    if (wait.id === 0 || wait.node < 0) return false;
    callNode(wait.node, probeCall, { from: selfNode, id: wait.id, probe: next() }).catch(() => {});
  } else if (subject instanceof RactorHandle && subject.outcome === null) {
    const { cell, id, place } = subject;
    callNode(nodeOf(place), probeRactor, { cell, id, probe: next() }).catch(() => {});
  } else {
    return false;
  }
  return true;
}

export function probeRactor({ cell, id, probe }: { cell: number; id: number; probe: Probe }): void {
  const ractor = localRactors.get(cell);
  const name = `${probe.token} ${id}`;
  if (ractor?.id !== id || ractor.mainThread === null || probe.seen.includes(name)) return;
  followTasks({ ...probe, seen: [...probe.seen, name] }, [ractor.mainThread]);
}

export function probeCall({ from, id, probe }: { from: number; id: number; probe: Probe }): void {
  const call = incomingCall(from, id);
  const actor = call instanceof ArrivedCall && call.isHeld ? call.end.destination : null;
  if (!(actor instanceof Actor)) return followTasks(probe, call?.thread ? [call.thread] : []);
  const { token } = stallOf(actor);
  if (token === probe.token) {
    const advice = 'Do not wait for one of these calls, or make the actors with interleave: true';
    (call as ArrivedCall).refuse(deadlockError(probe, actor, advice));
    return actor.advance();
  }
  if (token > probe.token) return probeFrom(actor);
  if (!probe.seen.includes(token)) followTasks({ ...probe, seen: [...probe.seen, token] }, blockersOf(actor));
}

const isTexts = (value: unknown): boolean =>
  Array.isArray(value) && value.length <= LONGEST_CHAIN && value.every((text) => typeof text === 'string');

/** It may be anything at all. */
export function followForeignProbe(probe: unknown, work: unknown): void {
  const { token, chain, seen, isLate } = (probe ?? {}) as Probe;
  if (typeof token !== 'string' || !isTexts(chain) || !isTexts(seen)) return;
  const checked = { token, chain, seen, isLate: isLate === true };
  if (work instanceof GreenThread) followTasks(checked, [work]);
  else if (work instanceof Wait) followWait({ ...checked, chain: chain.slice(0, -1) }, work);
}
