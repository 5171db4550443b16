// The figures of actors by class and key, in bounded memory however many there are.
import { type ActorLabel, shorten, type WorkerId } from '../text.js';
import { type ActorSummary, MOST_ENTRIES } from './types.js';

type Counts = Pick<ActorSummary, 'restarts' | 'moves'>;

/** What is said of an actor wherever it is shown. */
export type SeenActor = ActorLabel & Counts & { worker: WorkerId };

export const seenActor = (
  { className, name, key, restarts, moves }: ActorLabel & Counts,
  worker: WorkerId,
): SeenActor => ({ className: shorten(className), name: shorten(name), key: shorten(key), restarts, moves, worker });

export const upsetsOf = ({ restarts, moves }: Counts): number => restarts + moves;

/** The busiest first. Up to half of the places are kept for those that have restarted or moved most. */
export function notableActors<Entry extends Counts & { running: number }>(all: Entry[], most: number): Entry[] {
  const byTime = (a: Entry, b: Entry): number => b.running - a.running;
  const upset = all.filter((entry) => upsetsOf(entry) > 0).sort((a, b) => upsetsOf(b) - upsetsOf(a));
  const kept = new Set(upset.slice(0, most >> 1));
  for (const entry of all.toSorted(byTime)) if (kept.size < most) kept.add(entry);
  return [...kept].sort(byTime);
}

const idOf = ({ className, name, key }: ActorLabel): string => `${className}\n${name}\n${key}`;

/** Once it is full it forgets the least notable, which start from nothing if they come again. */
export class ActorTable {
  private entries = new Map<string, ActorSummary>();

  add(actor: SeenActor, calls: number, running: number): void {
    const id = idOf(actor);
    const entry = this.entries.get(id);
    if (entry === undefined) {
      if (this.entries.size >= 4 * MOST_ENTRIES) this.entries = new Map(this.list().map((each) => [idOf(each), each]));
      return void this.entries.set(id, { ...actor, calls, running });
    }
    // Workers report in any order, and the later activation has the higher counts.
    if (upsetsOf(actor) > upsetsOf(entry)) entry.worker = actor.worker;
    entry.restarts = Math.max(entry.restarts, actor.restarts);
    entry.moves = Math.max(entry.moves, actor.moves);
    entry.calls += calls;
    entry.running += running;
  }

  list(most = MOST_ENTRIES): ActorSummary[] {
    return notableActors([...this.entries.values()], most);
  }
}
