// A Ractor's ports close when it ends. It lists only those that someone could be waiting on then; any other finds out
// when it is next used, and so stays free to be collected.
import type { ThreadGroup } from '#runtime';
import type { Put } from './bounded.js';
import type { Mailbox } from './mailbox.js';

export interface PortOwner extends ThreadGroup {
  hasClosedPorts: boolean;
  listedPorts: Set<Mailbox> | null;
  waitingPuts: Set<Put> | null;
}

export const hasClosedPorts = (group: ThreadGroup): boolean => (group as PortOwner).hasClosedPorts === true;

export function listPort(mailbox: Mailbox): void {
  const owner = mailbox.owner as PortOwner;
  if (owner.hasClosedPorts === false) (owner.listedPorts ??= new Set()).add(mailbox);
}

export function unlistPort(mailbox: Mailbox): void {
  (mailbox.owner as PortOwner).listedPorts?.delete(mailbox);
}

export function closePortsOf(owner: PortOwner): void {
  const ports = owner.listedPorts;
  owner.hasClosedPorts = true;
  owner.listedPorts = null;
  if (ports !== null) for (const mailbox of ports) mailbox.destroy();
}
