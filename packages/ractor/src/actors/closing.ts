// `close()`: drains the calls to a family's actors, and stops them all.
import { callNode } from '#runtime:calls';
import { DeadlockError, RactorError } from '#runtime:errors';
import { isNativeThread, liveNodes, MAIN_NODE, nodeBase, nodes, nodeWords, selfNode } from '#runtime:memory';
import { emptyContext, inEmptyContext } from '#runtime:scheduler';
import { GreenThread } from '#runtime:threads';
import { PENDING, type Pending, Wait } from '#runtime:waits';
import { MOST_STOP_ROUNDS } from '#runtime:workers';
import { isStuck } from '../placement/load.js';
import { actorHooks } from './actor.js';
import { deadlockError, isProbeFrom, type Probe } from './deadlock.js';
import { askAll, type Definition, families, type Family, Phase } from './family.js';
import { actorsOf, hosts, stopEach } from './host.js';
import { StreamWatch } from './idle-streams.js';
import { relays, resultOf } from './relay.js';
import { Route } from './route.js';
import { activations } from './seen.js';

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
