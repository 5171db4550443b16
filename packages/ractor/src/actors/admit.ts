// A node's answer to a route that opens: the actor or relay that it leads to, or a refusal.
import { setImmediate } from '#runtime:basics';
import { Kind, type MessageHandler, sendTo } from '#runtime:calls';
import { type Packet, unpack } from '#runtime:codec';
import { selfNode } from '#runtime:memory';
import { scheduler } from '#runtime:scheduler';
import { addLoad } from '../placement/load.js';
import { Actor } from './actor.js';
import { hashOfKey } from './directory.js';
import { type Definition, families, type Family, Phase } from './family.js';
import { Host, hosts } from './host.js';
import { arriving } from './moving.js';
import { RelayedKey, relays } from './relay.js';
import { type Destination, RouteEnd } from './route-end.js';
import { OpenFlag } from './route.js';

function destinationOf(family: Family, key: string): Destination | null {
  family.involveSelf();
  if (family.phase === Phase.Closed) return null;
  const relaying = relays.get(family);
  if (relaying !== undefined) return new RelayedKey(family, key, relaying);
  const known = hosts.get(family)?.actors.get(key);
  if (known !== undefined) return arriving.has(known) ? null : known;
  const hash = hashOfKey(key, (family.definition as Definition).seed);
  return family.directory.ownerOf(hash) === selfNode ? new Actor(Host.of(family), key, hash) : null;
}

export const receiveOpenRoute: MessageHandler = (from, index, flags, _c, packet) => {
  const [id, key] = unpack(packet as Packet, scheduler.resident) as [number, string];
  const family = families.get(id);
  const destination = family?.definition ? destinationOf(family, key) : null;
  if (destination === null) sendTo(from, Kind.RouteClosed, index);
  else new RouteEnd(destination, from, index);
  if (destination instanceof Actor && flags & OpenFlag.AfterLoss) destination.noteLoss();
  // By then its Ractor counts in its place.
  if (flags & OpenFlag.Counted) setImmediate(addLoad, selfNode, -1, 0);
};
