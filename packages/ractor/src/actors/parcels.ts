// A packet that goes just ahead of a call between nodes, and stays packed. An actor's arguments and its snapshot are read
// only once its class's module has loaded and registered its classes.
import { Kind, sendTo } from '#runtime:calls';
import { discard, duplicate, keep, pack, type PackAs, type Packet } from '#runtime:codec';
import { UnsendableError } from '#runtime:errors';

const parcels = new Map<number, Packet>();

/** A packet that can be copied any number of times. */
export function packParcel(value: unknown, root: string, as?: PackAs): Packet {
  const packet = keep(pack(value, as, root));
  const copy = duplicate(packet);
  discard(packet);
  if (copy !== null) return copy;
  throw new UnsendableError(`${root} may be needed more than once, so it cannot hold a moved port: use a Port`);
}

export const copyOf = (parcel: Packet): Packet => duplicate(parcel) as Packet;

export function sendParcel(node: number, parcel: Packet): void {
  sendTo(node, Kind.ActorArguments, 0, 0, 0, copyOf(parcel));
}

export function keepParcel(from: number, packet: Packet): void {
  discard(takeParcel(from));
  parcels.set(from, keep(packet));
}

export function takeParcel(from: number): Packet | null {
  const parcel = parcels.get(from) ?? null;
  parcels.delete(from);
  return parcel;
}
