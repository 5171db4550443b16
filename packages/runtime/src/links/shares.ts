// Sends each share over a link once, ahead of the first packet that names it. share-table.ts has the rules.
import type { Packet } from '../codec/format.js';
import { imageToSend, keepImage } from '../codec/postable.js';
import { inOrderOfNeed, type Share } from '../codec/share.js';
import { holdFor, releaseFor, track, wasSent } from '../codec/share-table.js';
import { sendTo } from './links.js';
import { Kind, type MessageHandler } from './records.js';

// An id is too large for one of a message's 32-bit arguments.
const sendAbout = (id: number, node: number, kind: number, packet: Packet | null) =>
  sendTo(node, kind, Math.floor(id / 2 ** 32), id | 0, 0, packet);
const idFrom = (high: number, low: number) => high * 2 ** 32 + (low >>> 0);

export function announceShared(packet: Packet, node: number): void {
  inOrderOfNeed(
    packet.shared as Share[],
    (share) => wasSent(share, node),
    (share) => {
      const image = imageToSend(share);
      track(share).sentTo.add(node);
      sendAbout(share.id, node, Kind.Share, image);
    },
  );
}

export const takeShareBack = (node: number, id: number): void => void sendAbout(id, node, Kind.Unshare, null);

export const receiveShare: MessageHandler = (from, high, low, _, image) =>
  holdFor(from, idFrom(high, low), keepImage(image!));

export const receiveUnshare: MessageHandler = (from, high, low) => releaseFor(from, idFrom(high, low));
