// The image of a share is the packet that carries its objects to another thread.
import type { Packet } from './format.js';
import { discard, hasTrailer, keep, retain } from './ownership.js';
import { packShare } from './pack.js';
import type { Share } from './share.js';

const unreachable = new FinalizationRegistry<Packet>(discard);

/** A packet of `share` with references of its own, to be sent once. */
export function imageToSend(share: Share): Packet {
  if (share.image === null) return packShare(share);
  retain(share.image);
  return share.image;
}

/** Keeps a received image. It may be read any number of times, so its references last until it is collected. */
export function keepImage(packet: Packet): Packet {
  const image = keep(packet);
  if (hasTrailer(image)) unreachable.register(image, { ...image, shared: null });
  return image;
}
