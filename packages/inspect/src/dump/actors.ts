// One node's actors in a dump: a line that sums up each class, and a choice of the actors themselves.
import { actorOf } from '#ractor';
import type { InventoryItem } from '#runtime:basics';
import type { ThreadGroup } from '#runtime:threads';
import { upsetsOf } from '../profile/actor-table.js';
import { Leaders } from '../profile/leaders.js';
import type { WorkerId } from '../text.js';

/** Of a worker's actors that have nothing to do. Those that have restarted or moved most are listed. */
const MOST_AT_REST = 100;

type Totals = InventoryItem & Record<'running' | 'unlisted' | 'queued' | 'restarts' | 'moves', number>;

export class ActorCensus {
  private readonly totals = new Map<string, Totals>();
  private readonly atRest = new Leaders<[ThreadGroup, Totals, upsets: number]>(MOST_AT_REST, (entry) => entry[2]);

  constructor(private readonly worker: WorkerId) {}

  /** Counts it if it is an actor, and says whether it is one at rest, which only `finish` may list. */
  holdsBack(group: ThreadGroup): boolean {
    const actor = actorOf(group);
    if (actor === null) return false;
    const totals = this.totalsOf(actor.className, actor.name);
    totals.running++;
    totals.queued += actor.queued;
    totals.restarts += actor.restarts;
    totals.moves += actor.moves;
    // One thread is parked for as long as the actor lives.
    if (group.threadCount > 1 || group.readyCount + actor.queued > 0) return false;
    totals.unlisted++;
    this.atRest.add([group, totals, upsetsOf(actor)]);
    return true;
  }

  private totalsOf(className: string, name: string): Totals {
    const { worker } = this;
    const id = `${worker} ${className} ${name}`;
    let totals = this.totals.get(id);
    if (totals === undefined) {
      const counts = { running: 0, unlisted: 0, queued: 0, restarts: 0, moves: 0 };
      this.totals.set(id, (totals = { type: 'actors', id, name, className, worker, ...counts }));
    }
    return totals;
  }

  finish(): { lines: InventoryItem[]; atRest: ThreadGroup[] } {
    const chosen = this.atRest.list();
    for (const [, totals] of chosen) totals.unlisted--;
    return { lines: [...this.totals.values()], atRest: chosen.map(([group]) => group) };
  }
}
