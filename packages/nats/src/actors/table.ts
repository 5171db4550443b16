// Who hosts the actors of one name, and who has each shard. It is one record in the store, so every change is one
// compare-and-set, and every reader sees a whole. The edits below change a copy, and can be applied twice.
import { RactorError } from '#runtime:errors';
import { isCount } from '../wire/frames.js';

export const SHARDS = 256;
const FORMAT = 1;

/** No holder has this number. */
export const NOBODY = 0;

/** One term of a member as a host. A member that has lost its lease comes back as a new holder. */
export interface Holder {
  /** Never used twice in a table. */
  readonly number: number;
  readonly member: string;
  /** Names the record of its lease, and says how long that lasts. */
  readonly leaseId: string;
  readonly lease: number;
  isLeaving: boolean;
}

/** While `next` differs from `owner`, the keys are being handed over. `epoch` goes up with every change of either. */
export type Placement = readonly [owner: number, next: number, epoch: number];

export interface Table {
  readonly format: number;
  /** Differs if the store has lost its data, and revisions have begun again. */
  readonly id: string;
  lastNumber: number;
  holders: Holder[];
  /** The last few holders that lost their leases, as opposed to leaving. */
  evicted: number[];
  readonly shards: Placement[];
}

/** FNV-1a over UTF-16 units, which every string has. Its low bits are weak, so the high ones are folded in. */
export function shardOf(key: string): number {
  let hash = 0x811c9dc5;
  for (let i = 0; i < key.length; i++) hash = Math.imul(hash ^ key.charCodeAt(i), 0x01000193);
  return Math.imul(hash ^ (hash >>> 16), 0x85ebca6b) >>> 24;
}

export const newTable = (id: string): Table => ({
  format: FORMAT,
  id,
  lastNumber: NOBODY,
  holders: [],
  evicted: [],
  shards: Array<Placement>(SHARDS).fill([NOBODY, NOBODY, 0]),
});

export const holderOf = (table: Table, number: number): Holder | undefined =>
  table.holders.find((holder) => holder.number === number);

export const holderWith = (table: Table, leaseId: string): Holder | undefined =>
  table.holders.find((holder) => holder.leaseId === leaseId);

function place({ shards }: Table, shard: number, owner: number, next: number): void {
  const [oldOwner, oldNext, epoch] = shards[shard];
  if (owner !== oldOwner || next !== oldNext) shards[shard] = [owner, next, epoch + 1];
}

export function addHolder(table: Table, holder: Pick<Holder, 'member' | 'leaseId' | 'lease'>): void {
  if (holderWith(table, holder.leaseId) !== undefined) return;
  table.holders.push({ ...holder, number: ++table.lastNumber, isLeaving: false });
}

/** A hand-over to it is turned round, so that it need not wait for the calls of a holder that stays. */
export function markLeaving(table: Table, leaseId: string): void {
  const holder = holderWith(table, leaseId);
  if (holder === undefined || holder.isLeaving) return;
  holder.isLeaving = true;
  for (const [shard, [owner, next]] of table.shards.entries()) {
    if (next === holder.number && holderOf(table, owner)?.isLeaving === false) place(table, shard, next, owner);
  }
}

/** Only after its lease has been revoked. The other party to a hand-over keeps the shard, since it has keys of it. */
export function evict(table: Table, leaseId: string): void {
  const number = holderWith(table, leaseId)?.number;
  if (number === undefined) return;
  table.evicted = [...table.evicted, number].slice(-32);
  table.holders = table.holders.filter((holder) => holder.number !== number);
  for (const [shard, [owner, next]] of table.shards.entries()) {
    const rest = owner !== number ? owner : next !== number ? next : NOBODY;
    if (owner === number || next === number) place(table, shard, rest, rest);
  }
}

/** Only by the owner, once it has no key left. */
export function finishHandOver(table: Table, shard: number, epoch: number): void {
  const [, next, current] = table.shards[shard];
  if (current === epoch) place(table, shard, next, next);
}

/** Follows every edit: evens out the shards with the fewest moves, and drops the leavers that have none. */
export function balance(table: Table): void {
  const { shards } = table;
  const shares = new Map(table.holders.filter((each) => !each.isLeaving).map((each) => [each.number, [] as number[]]));
  const homeless: number[] = [];
  for (const [shard, [owner, next]] of shards.entries()) {
    // A holder that may have taken keys already cannot be passed over.
    if (shares.has(next)) shares.get(next)?.push(shard);
    else if (next === owner || next === NOBODY) homeless.push(shard);
  }
  const give = (shard: number, next: number): void => {
    place(table, shard, shards[shard][0] || next, next);
    shares.get(next)?.push(shard);
  };
  const size = (number: number): number => shares.get(number)?.length ?? Infinity;
  const smallest = (): number => [...shares.keys()].reduce((a, b) => (size(b) < size(a) ? b : a), NOBODY);

  for (const shard of homeless) give(shard, smallest());
  for (const givers = new Map(shares); givers.size > 0;) {
    const [from, share] = [...givers].reduce((a, b) => (b[1].length > a[1].length ? b : a));
    const to = smallest();
    if (share.length <= size(to) + 1) break;
    const at = share.findLastIndex((shard) => shards[shard][0] === from);
    if (at === -1) givers.delete(from);
    else give(share.splice(at, 1)[0], to);
  }
  table.holders = table.holders.filter(
    ({ number, isLeaving }) => !isLeaving || shards.some(([owner, next]) => owner === number || next === number),
  );
}

const isToken = (value: unknown): boolean => typeof value === 'string' && /^[\w-]{1,64}$/.test(value);

function isTable(table: Table): boolean {
  const { holders, shards } = table;
  const numbers = new Set([NOBODY, ...holders.map((holder) => holder.number)]);
  const isHolder = ({ number, member, leaseId, lease }: Holder): boolean =>
    isCount(number) && number <= table.lastNumber && isToken(member) && isToken(leaseId) && lease > 0;
  return (
    table.format === FORMAT &&
    isCount(table.lastNumber) &&
    holders.every(isHolder) &&
    table.evicted.every(isCount) &&
    numbers.size === holders.length + 1 &&
    shards.length === SHARDS &&
    shards.every(([owner, next, epoch]) => numbers.has(owner) && numbers.has(next) && isCount(epoch))
  );
}

/** `where` names the record, for the error. */
export function parseTable(text: string, where: string): Table {
  try {
    const table = JSON.parse(text) as Table;
    if (isTable(table)) return table;
  } catch {
    // Whatever is wrong with it, the remedy is the same.
  }
  throw new RactorError(
    `${where} is not a table of shards in format ${FORMAT}: run the same version of manycore on every member, ` +
      'or give this cluster another name',
  );
}
