// A member's copy of the table of one name. Whoever changes the table says so on a subject, and the others read it
// again. That notice may be lost, so hosts also read it as they renew their leases, and callers when they are refused.
import { randomUUID } from 'node:crypto';
import { show } from '#runtime:errors';
import type { Member } from '../member/member.js';
import { tokenOf } from '../wire/subjects.js';
import { ignore, shared } from './pacing.js';
import type { Store } from './store.js';
import { balance, newTable, parseTable, type Table } from './table.js';

type Edit = (table: Table) => void;

export class Directory {
  /** It may be out of date, but never goes back. */
  table = newTable(randomUUID());
  /** 0 while the store has no table. */
  revision = 0;
  readonly listeners = new Set<() => void>();
  /** The name in keys and subjects. */
  readonly token: string;
  /** What a host serves. */
  readonly callService: string;
  readonly snapshotService: string;
  private readonly key: string;
  private readonly subject: string;
  private readonly edits: Edit[] = [];

  constructor(
    readonly member: Member,
    readonly store: Store,
    readonly name: string,
  ) {
    this.token = tokenOf(name);
    this.callService = `a${this.token}`;
    this.snapshotService = `s${this.token}`;
    this.key = `${this.token}.table`;
    this.subject = `${member.prefix}.actors.${this.token}`;
    const subscription = member.connection.subscribe(this.subject, {
      callback: (error, notice) => {
        if (error === null && Number(notice.string()) !== this.revision) this.refreshSoon();
      },
    });
    member.listeners.add({ closed: () => subscription.unsubscribe(), reconnected: () => this.refreshSoon() });
  }

  readonly refresh = shared(async () => {
    const before = this.revision;
    const { text, revision } = await this.store.read(this.key);
    if (text !== null) {
      const table = parseTable(text, `the key ${this.key} in the bucket ${this.store.bucket}`);
      if (revision > this.revision || table.id !== this.table.id) this.adopt(table, revision);
    } else if (before !== 0 && before === this.revision) {
      this.adopt(newTable(randomUUID()), 0);
    }
  });

  refreshSoon(): void {
    this.refresh().catch(ignore);
  }

  /** Edits that are made at the same time are written together. After an error, they may still take effect. */
  change(edit: Edit): Promise<void> {
    this.edits.push(edit);
    return this.write();
  }

  private readonly write = shared(async () => {
    for (const edits = this.edits.splice(0); ; await this.refresh()) {
      const table = structuredClone(this.table);
      for (const edit of edits) edit(table);
      balance(table);
      const text = JSON.stringify(table);
      if (text === JSON.stringify(this.table)) return;
      const revision = await this.store.swap(this.key, text, this.revision);
      if (revision === null) continue;
      if (revision > this.revision) this.adopt(table, revision);
      return void this.member.link.publish(this.subject, Buffer.from(String(revision)));
    }
  });

  private adopt(table: Table, revision: number): void {
    this.table = table;
    this.revision = revision;
    for (const listener of this.listeners) listener();
  }

  describe(key: string): string {
    return `the actor ${show(key)} of ${show(this.name)}`;
  }
}
