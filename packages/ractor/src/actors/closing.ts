// Stopping all the actors of a family: for `close()`, at the program's end, and when a lease is lost.
import { clearTimeout, type RealTimer, setTimeout } from '#runtime:basics';
import { callNode, Ending, type Producer, runningCalls } from '#runtime:calls';
import { ClosedError, DeadlockError, KilledError, RactorError } from '#runtime:errors';
import {
  isAlive,
  isMainNode,
  isNativeThread,
  liveNodes,
  MAIN_NODE,
  nodeBase,
  nodes,
  nodeWords,
  selfNode,
} from '#runtime:memory';
import { emptyContext, inEmptyContext } from '#runtime:scheduler';
import { GreenThread } from '#runtime:threads';
import { PENDING, type Pending, Wait } from '#runtime:waits';
import { MOST_STOP_ROUNDS } from '#runtime:workers';
import { isStuck } from '../placement/load.js';
import { type Actor, actorHooks } from './actor.js';
import { deadlockError, idleTimeOf, isProbeFrom, type Probe } from './deadlock.js';
import { type Definition, families, type Family, Phase } from './family.js';
import { hosts } from './host.js';
import { notServed } from './lease.js';
import { relays, resultOf } from './relay.js';
import { ArrivedCall } from './route-end.js';
import { Route } from './route.js';
import { activations } from './seen.js';

/** A node that dies meanwhile gives `ifLost`. */
export function askAll<A, R>(
  targets: number[],
  fn: (argument: A) => Promise<R> | R,
  argument: A,
  ifLost: R,
): Promise<R[]> {
  const ask = (node: number): Promise<R> =>
    (callNode(node, fn, argument) as Promise<R>).catch((error: unknown) => {
      if (isAlive(node)) throw error;
      return ifLost;
    });
  return Promise.all(targets.map(ask));
}

export function actorsOf(id: number): Actor[] {
  return [...(hosts.get(families.get(id) as Family)?.actors.values() ?? [])];
}

/** Stops are taken this many at a time, so that a million of them need no more memory than a few. */
const STOPS_AT_ONCE = 1024;

async function stopEach(actors: Actor[], onError: (actor: Actor, error: unknown) => void): Promise<void> {
  let next = 0;
  async function takeTurns(): Promise<void> {
    while (next < actors.length) {
      const actor = actors[next++];
      for (const error of await new Promise<unknown[]>((stopped) => actor.stopSoon(stopped))) onError(actor, error);
    }
  }
  await Promise.all(Array.from({ length: Math.min(actors.length, STOPS_AT_ONCE) }, takeTurns));
}

/** Closing goes on if this is cancelled. */
export class Close extends Wait<void> {
  constructor(private readonly family: Family) {
    super();
  }

  protected attempt(): Pending {
    const { family } = this;
    if (isNativeThread) throw new RactorError('code inside blocking() cannot close Actors: close them outside');
    if (activations.get(this.task.thread.group)?.family === family) {
      const advice = 'call it inside detached(), and do not wait for it';
      throw new DeadlockError(`close() waits for all of ${family}, and so for the one that has called it: ${advice}`);
    }
    inEmptyContext(closeFamily, family).then(
      () => this.succeed(),
      (error: unknown) => this.fail(error),
    );
    return PENDING;
  }

  passProbe(probe: Probe): void {
    if (isProbeFrom(probe, this.family)) this.fail(deadlockError(probe, this.family, 'Do not wait for this close()'));
  }

  describe(): string {
    return `${this.family} to close`;
  }
}

/** Rejects with what an `onStop` has thrown, after all have run. */
async function closeFamily(family: Family): Promise<void> {
  if (family.memory !== null) family.advanceTo(Phase.Draining);
  await new Promise<void>((resolve) => family.whenKnown(resolve));
  if (family.definition === null) return;
  const { id } = family;
  const watch = new StreamWatch(family);
  const errors = await stopInRounds(family).finally(() => watch.stop());
  for (const node of liveNodes()) {
    if (node === MAIN_NODE || node === selfNode || !isStuck(node)) callNode(node, forgetFamily, id).catch(() => {});
  }
  if (errors.length > 1) throw new AggregateError(errors, `onStop() failed in ${errors.length} of ${family}`);
  if (errors.length > 0) throw errors[0];
}

/** A call that is drained may make others. Those get this many more chances before the actors stop. */
const DRAINS_PER_ROUND = 4;

/** Says whether there was any call. */
async function drain(family: Family): Promise<boolean> {
  let drains = 0;
  while (
    drains < DRAINS_PER_ROUND &&
    (await askAll(possibleCallers(family), drainCalls, family.id, false)).includes(true)
  )
    drains++;
  return drains > 0;
}

/** An `onStop` may start another actor. Gives the errors. */
async function stopInRounds(family: Family): Promise<unknown[]> {
  const { id, relayNode } = family.definition as Definition;
  const errors: unknown[][][] = [];
  for (let round = 0; round < MOST_STOP_ROUNDS && ((await drain(family)) || family.size > 0); round++) {
    if (relayNode < 0) errors.push(await askAll(family.involvedNodes(), stopFamily, id, []));
  }
  family.advanceTo(Phase.Closed);
  errors.push(await askAll(relayNode < 0 ? family.involvedNodes() : [relayNode], stopFamily, id, []));
  return errors.flat(2);
}

const IDLE_STREAM_MS = 1000;

/** `close()` waits for a stream only while it moves. The watch keeps the process alive only while there is one. */
class StreamWatch {
  private timer: RealTimer | null;

  constructor(private readonly family: Family) {
    this.timer = this.next();
  }

  private next(): RealTimer {
    return setTimeout(() => void this.look().catch(() => {}), IDLE_STREAM_MS / 4);
  }

  private async look(): Promise<void> {
    const found = await askAll(this.family.involvedNodes(), endIdleStreams, this.family.id, false);
    if (this.timer !== null) this.timer = found.includes(true) ? this.next() : this.next().unref();
  }

  stop(): void {
    clearTimeout(this.timer);
    this.timer = null;
  }
}

/** Says whether this node has any stream of the family. */
export function endIdleStreams(id: number): boolean {
  const family = families.get(id);
  const streams = runningCalls().filter(
    (call) => call instanceof ArrivedCall && call.end.destination.family === family && call.producer !== null,
  );
  for (const { producer, thread, name } of streams) {
    if (idleTimeOf(producer as Producer) < IDLE_STREAM_MS) continue;
    thread?.failWith(new ClosedError(`${family} were closed while the stream of ${name}() stood still`));
  }
  return streams.length > 0;
}

function possibleCallers(family: Family): number[] {
  const mayHoldCalls = (node: number): boolean =>
    Atomics.load(nodeWords, nodeBase(node) + nodes.UNFINISHED_CALLS) > 0 && !isStuck(node);
  return [...new Set([...family.involvedNodes(), ...liveNodes().filter(mayHoldCalls)])];
}

export function drainCalls(id: number): Promise<boolean> | boolean {
  const family = families.get(id);
  for (const actor of actorsOf(id)) if (actor.isBlocked) actorHooks.onBlocked(actor);
  return family !== undefined && Route.drain(family);
}

/** Gives the errors. */
export async function stopFamily(id: number): Promise<unknown[]> {
  const errors: unknown[] = [];
  const family = families.get(id) as Family;
  const relaying = relays.get(family);
  if (relays.delete(family) && relaying !== undefined) {
    const { relay, group, inherited } = relaying;
    const thread = new GreenThread(group, inherited, () => resultOf(relay.close()), null, emptyContext).begin();
    await thread.join().catch((error: unknown) => errors.push(error));
  }
  await stopEach(actorsOf(id), (_actor, error) => errors.push(error));
  return errors;
}

export function forgetFamily(id: number): void {
  const family = families.get(id);
  if (family === undefined) return;
  hosts.delete(family);
  family.forget();
}

/** On the main thread: see `endHooks`. */
export function stopActors(isShutdown: boolean): Promise<unknown> | null {
  const hosting = new Set<number>();
  for (const family of families.values())
    for (const node of family.involvedNodes()) if (family.runningOn(node) > 0 && !isStuck(node)) hosting.add(node);
  return hosting.size === 0 ? null : askAll([...hosting], stopAllHere, isShutdown, undefined).catch(() => {});
}

/** Calls that still run are killed, since at the program's end they are parked for good. */
export function stopAllHere(isShutdown: boolean): Promise<void> {
  const actors = [...hosts.values()].flatMap(({ actors }) => [...actors.values()]);
  for (const actor of actors) {
    if (isShutdown && actor.queue.size > 0) actor.failQueue(new KilledError(`shutdown() stopped ${actor} first`));
    if (actor.activation === null || actor.running.size === 0) continue;
    actor.activation.awaitsCancelled = false;
    for (const call of actor.running.toArray()) {
      if (call.thread?.hasEnded) call.answer(Ending.Killed);
      else call.cancel();
    }
  }
  return stopEach(actors, (actor, error) => actor.warnOfStop(error));
}

/** Drops this node's activations as a crash would. */
export async function abandonFamily(id: number): Promise<void> {
  const ends = actorsOf(id).map((actor) => {
    const { activation } = actor;
    actor.failQueue(notServed());
    activation?.ractor.askToEnd();
    return activation?.whenEnded();
  });
  await Promise.all(ends);
  await stopEach(
    actorsOf(id).filter(({ activation }) => activation === null),
    () => {},
  );
}

/** The main thread knows every family. */
export function forgetActorsOn(node: number): void {
  if (isMainNode) for (const family of families.values()) family.directory?.forget(node);
}
