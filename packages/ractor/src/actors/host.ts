// A family's actors on this node.
import { selfNode } from '#runtime:memory';
import type { Actor } from './actor.js';
import { bucketOf } from './directory.js';
import { families, type Family } from './family.js';

export const hosts = new Map<Family, Host>();

/** Adds to a count, and gives the result. */
function change(counts: Map<number, number>, key: number, by: number): number {
  const count = (counts.get(key) ?? 0) + by;
  if (count === 0) counts.delete(key);
  else counts.set(key, count);
  return count;
}

export class Host {
  readonly actors = new Map<string, Actor>();
  /** The names that have proved to be methods of the class. */
  readonly methods = new Set<string>();
  /** Whether a move has failed here, which is said only once. */
  hasWarned = false;
  /** Whether a snapshot could not be restored anywhere, so that another move would only do harm. */
  cannotRestore = false;
  private readonly inBucket = new Map<number, number>();
  private readonly withHash = new Map<number, number>();

  private constructor(readonly family: Family) {}

  static of(family: Family): Host {
    const host = hosts.get(family) ?? new Host(family);
    hosts.set(family, host);
    return host;
  }

  add(actor: Actor): void {
    this.actors.set(actor.key, actor);
    change(this.inBucket, bucketOf(actor.hash), 1);
    change(this.withHash, actor.hash, 1);
  }

  /** What this node has no actor for any more goes back to whichever has least to do. */
  remove({ key, hash }: Actor): void {
    const { directory } = this.family;
    this.actors.delete(key);
    if (change(this.withHash, hash, -1) === 0) directory.releaseHash(hash, selfNode);
    if (change(this.inBucket, bucketOf(hash), -1) === 0) directory.releaseBucket(hash, selfNode);
  }

  /** Only an actor that shares its hash with no other can move. */
  isAlone(actor: Actor): boolean {
    return this.withHash.get(actor.hash) === 1;
  }
}

export function actorsOf(id: number): Actor[] {
  return [...(hosts.get(families.get(id) as Family)?.actors.values() ?? [])];
}

/** Stops are taken this many at a time, so that a million of them need no more memory than a few. */
const STOPS_AT_ONCE = 1024;

export async function stopEach(actors: Actor[], onError: (actor: Actor, error: unknown) => void): Promise<void> {
  let next = 0;
  async function takeTurns(): Promise<void> {
    while (next < actors.length) {
      const actor = actors[next++];
      for (const error of await new Promise<unknown[]>((stopped) => actor.stopSoon(stopped))) onError(actor, error);
    }
  }
  await Promise.all(Array.from({ length: Math.min(actors.length, STOPS_AT_ONCE) }, takeTurns));
}
