// Which shares this thread has sent to other nodes, and which it holds for them.
//
// A node that has sent a share may name it by id until it takes that back, which it does when its own copy has been
// collected. The receiver must be able to produce the share for that long. If it kept the objects alive for every
// sender, two nodes that sent a share to each other would keep it for ever. So it keeps the objects only for a sender
// that brought the share when this thread had none, and just the packet for any other. Strong holds then always point
// from an older copy to a newer one, and cannot form a cycle.
import { corrupt, type Packet } from './format.js';
import { Share } from './share.js';

interface Entry {
  id: number;
  live: WeakRef<Share> | null;
  sentTo: Set<number>;
  heldFor: Map<number, Share | Packet>;
}

const entries = new Map<number, Entry>();
let takeBack: (node: number, id: number) => void;

const collected = new FinalizationRegistry<Entry>((entry) => {
  if (entry.live?.deref()) return;
  entry.live = null;
  for (const node of entry.sentTo) takeBack(node, entry.id);
  entry.sentTo.clear();
  dropIfUnused(entry);
});

function entryFor(id: number): Entry {
  let entry = entries.get(id);
  if (!entry) entries.set(id, (entry = { id, live: null, sentTo: new Set(), heldFor: new Map() }));
  return entry;
}

function dropIfUnused(entry: Entry): void {
  if (entry.live === null && entry.heldFor.size === 0 && entries.get(entry.id) === entry) entries.delete(entry.id);
}

/** Makes `share` the one that its id stands for on this thread. */
export function track(share: Share): Entry {
  const entry = entryFor(share.id);
  if (!entry.live?.deref()) {
    entry.live = new WeakRef(share);
    collected.register(share, entry);
  }
  return entry;
}

/** The share with this id, made from `image` unless this thread has it already. */
export function adoptShare(id: number, image: Packet): Share {
  let share = entries.get(id)?.live?.deref();
  if (!share) {
    share = new Share((image.shared ?? []) as Share[], id);
    share.image = image;
    track(share);
  }
  return share;
}

export function shareById(id: number): Share {
  const entry = entries.get(id);
  const found = entry?.live?.deref() ?? entry?.heldFor.values().next().value;
  if (!found) throw corrupt('it names a shareable value that this worker does not hold');
  return found instanceof Share ? found : adoptShare(id, found);
}

export function wasSent(share: Share, node: number): boolean {
  return entries.get(share.id)?.sentTo.has(node) ?? false;
}

export function holdFor(node: number, id: number, image: Packet): void {
  const entry = entryFor(id);
  const isFirst = !entry.live?.deref() && entry.sentTo.size === 0;
  entry.heldFor.set(node, isFirst ? adoptShare(id, image) : image);
}

export function releaseFor(node: number, id: number): void {
  const entry = entries.get(id);
  if (entry?.heldFor.delete(node)) dropIfUnused(entry);
}

export function forgetNode(node: number): void {
  for (const entry of entries.values()) {
    entry.sentTo.delete(node);
    releaseFor(node, entry.id);
  }
}

export function takeBackBy(send: (node: number, id: number) => void): void {
  takeBack = send;
}

/** How many shares this thread keeps track of. */
export function trackedShares(): number {
  return entries.size;
}
