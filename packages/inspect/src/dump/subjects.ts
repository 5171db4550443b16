// The lines of a dump for the things that threads wait for.
import { DefaultPort, hasClosedPorts, LocalRactor, Mailbox, PortHandle, RactorHandle } from '#ractor';
import { inventories, type InventoryItem } from '#runtime:basics';
import { MAIN_CELL } from '#runtime:cells';
import { selfNode } from '#runtime:memory';
import { ItemQueue, Lock, Signals } from '#runtime:tasks';
import { GreenThread } from '#runtime:threads';
import { SharedLock } from '#runtime:workers';
import { keyOf } from './format.js';

/** Points to another line. A port of another worker is known only by its address, until the dump is put together. */
export type Reference = { type: string; id?: number | string; address?: string };

const ids = new WeakMap<object, string>();
let lastId = 0;

/** Given out on first sight, and kept for later dumps. */
function idOf(subject: object): string {
  if (!ids.has(subject)) ids.set(subject, `${selfNode}.${++lastId}`);
  return ids.get(subject) as string;
}

const defaultPortId = (ractor: number): string => `default.${ractor}`;
const addressOf = ({ cell, generation }: { cell: number; generation: number }): string => `${cell}.${generation}`;

function describePort(mailbox: Mailbox): InventoryItem | undefined {
  const { owner } = mailbox;
  // Every worker has a stand-in for the main Ractor's port, which belongs to no Ractor and is never used.
  const isStandIn = owner.id === 0 && mailbox.cell === 0 && mailbox.size + mailbox.unread === 0;
  if (hasClosedPorts(owner) || isStandIn) return undefined;
  const isDefault = owner instanceof LocalRactor ? owner.mailbox === mailbox : mailbox.cell === MAIN_CELL;
  return {
    type: 'port',
    id: isDefault ? defaultPortId(owner.id) : idOf(mailbox),
    ractor: owner.id,
    default: isDefault,
    closed: mailbox.isClosed,
    queued: mailbox.unread,
    capacity: mailbox.capacity || undefined,
    address: mailbox.cell === 0 || isDefault ? undefined : addressOf(mailbox),
  };
}

/** The line for a subject that lives on this node and is no thread or Ractor. */
export function describeSubject(subject: object): InventoryItem | undefined {
  if (subject instanceof Mailbox) return describePort(subject);
  if (subject instanceof PortHandle) return subject.mailbox && describePort(subject.mailbox);
  if (subject instanceof Lock) {
    const kind = subject instanceof SharedLock ? 'SharedMutex' : subject.kind;
    return { type: 'lock', id: idOf(subject), kind, locked: subject.locked, owner: subject.owner?.id };
  }
  if (subject instanceof ItemQueue) {
    return { type: 'queue', id: idOf(subject), kind: subject.kind, queued: subject.size, closed: subject.closed };
  }
  if (subject instanceof Signals) return { type: 'condition', id: idOf(subject), kind: 'ConditionVariable' };
  return inventories.map((inventory) => inventory.identify(subject)).find(Boolean);
}

/** For a subject whose line is made elsewhere. */
export function referTo(subject: object): Reference | undefined {
  if (subject instanceof GreenThread) return { type: 'thread', id: subject.id };
  if (subject instanceof RactorHandle) return { type: 'ractor', id: subject.id };
  if (subject instanceof DefaultPort) return { type: 'port', id: defaultPortId(subject.ractor.id) };
  return subject instanceof PortHandle && !subject.mailbox ? { type: 'port', address: addressOf(subject) } : undefined;
}

/** Links the lines of all nodes: a port's address becomes its id, and whatever is waited for lists its waiters. */
export function linkItems(items: InventoryItem[]): void {
  const byAddress = new Map(items.filter((item) => item.type === 'port').map((port) => [port.address, port.id]));
  const byKey = new Map(items.map((item) => [keyOf(item), item]));
  for (const item of items) {
    if (item.type === 'port') delete item.address;
    for (const subject of ((item.waits ?? []) as { on: Reference[] }[]).flatMap((wait) => wait.on)) {
      subject.id ??= byAddress.get(subject.address);
      delete subject.address;
      const awaited = byKey.get(keyOf(subject));
      if (awaited !== undefined) ((awaited.waitedOnBy ??= []) as unknown[]).push(item.id);
    }
  }
}
