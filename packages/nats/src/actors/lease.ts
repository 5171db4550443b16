// A holder's lease covers all of its shards, and is one record that it writes again and again. No two clocks are compared:
//
//   the holder    serves until 0.9 leases after it SENT its last write that succeeded
//   a watcher     revokes the lease by compare-and-set, one whole lease after it RECEIVED that write's revision
//
// The send came before the receipt, so the holder has stopped by then, unless its clock is a tenth slower. A write of
// the holder's that comes first makes the watcher's fail, and the other way round. Only then is the table changed.
import { randomUUID } from 'node:crypto';
import { monotonicNow } from '#runtime:basics';
import type { Directory } from './directory.js';
import { evict, type Holder } from './table.js';

export const RENEWALS_PER_LEASE = 8;
const SERVING_SHARE = 0.9;
/** After this, the rest of the time is for onStop. */
const TAKING_SHARE = 0.75;

const HELD = 'held';
const REVOKED = 'revoked';

const keyOf = ({ token }: Directory, leaseId: string): string => `${token}.lease.${leaseId}`;

export class Lease {
  readonly id = randomUUID();
  /** By `monotonicNow`: until when its holder takes calls, and until when it may start any of the user's code. */
  takesCallsUntil = -Infinity;
  deadline = -Infinity;
  private revision = 0;
  private isSure = true;

  constructor(private readonly directory: Directory) {}

  /** Takes or renews it. False means that it is lost for good; after an error, it may be tried again. */
  async renew(): Promise<boolean> {
    const { store, member } = this.directory;
    const key = keyOf(this.directory, this.id);
    for (;;) {
      if (!this.isSure) {
        const { text, revision } = await store.read(key);
        if (text !== HELD && (text !== null || this.revision !== 0)) return false;
        this.revision = revision;
      }
      this.isSure = false;
      const sentAt = monotonicNow();
      const revision = await store.swap(key, HELD, this.revision);
      if (revision === null) continue;
      this.isSure = true;
      this.revision = revision;
      this.takesCallsUntil = sentAt + TAKING_SHARE * member.lease;
      this.deadline = sentAt + SERVING_SHARE * member.lease;
      return true;
    }
  }

  /** Once its holder is out of the table. */
  forget(): Promise<void> {
    return this.directory.store.forget(keyOf(this.directory, this.id));
  }
}

interface Sighting {
  readonly revision: number;
  readonly at: number;
}

/**
 * Finds the holders that are gone. Each watches only the one after it in the table, so that traffic stays in line with
 * their number. If that one falls silent, those that it watched may be gone too, and so all are looked at.
 */
export class LeaseWatch {
  /** For each lease that is being watched, when its last revision was first seen. */
  private readonly sightings = new Map<string, Sighting>();
  /** False at first, since a table may be left from members that all ended together. */
  private isCalm = false;

  constructor(private readonly directory: Directory) {}

  /** While the store was out of reach, the others could not renew either. They get a whole lease from now. */
  restart(): void {
    this.sightings.clear();
    this.isCalm = false;
  }

  async look(ownId: string): Promise<void> {
    const { holders } = this.directory.table;
    const { sightings } = this;
    const next = holders[(holders.findIndex(({ leaseId }) => leaseId === ownId) + 1) % holders.length];
    for (const id of sightings.keys()) if (!holders.some(({ leaseId }) => leaseId === id)) sightings.delete(id);
    const watched = holders.filter(
      (holder) => holder.leaseId !== ownId && (holder === next || !this.isCalm || sightings.has(holder.leaseId)),
    );
    const silences = await Promise.all(watched.map((holder) => this.check(holder, holder === next)));
    this.isCalm = silences.every((silence, i) => silence < (1.5 * watched[i].lease) / RENEWALS_PER_LEASE);
  }

  /** Gives the time for which the holder has been silent. */
  private async check({ leaseId, lease }: Holder, isNext: boolean): Promise<number> {
    const { directory, sightings } = this;
    const key = keyOf(directory, leaseId);
    const { text, revision } = await directory.store.read(key);
    const seen = sightings.get(leaseId);
    if (text !== REVOKED) {
      if (seen?.revision !== revision) {
        if (seen === undefined || isNext) sightings.set(leaseId, { revision, at: monotonicNow() });
        else sightings.delete(leaseId);
        return 0;
      }
      const silence = monotonicNow() - seen.at;
      if (silence < lease || (await directory.store.swap(key, REVOKED, revision)) === null) return silence;
    }
    await directory.change((table) => evict(table, leaseId));
    await directory.store.forget(key);
    return 0;
  }
}
