// Sends each share over a link once, ahead of the first packet that names it. share-table.ts has the rules.
import { Kind, onMessage } from '../cluster/kinds.js';
import { linkHooks, sendTo } from '../cluster/links.js';
import { onNodeLost } from '../cluster/membership.js';
import type { Packet } from './format.js';
import { imageToSend, keepImage } from './images.js';
import { forgetNode, holdFor, releaseFor, takeBackBy, track, wasSent } from './share-table.js';
import { inOrderOfNeed, type Share } from './share.js';

// An id is too large for one of a message's 32-bit arguments.
const sendAbout = (id: number, node: number, kind: number, packet: Packet | null) =>
  sendTo(node, kind, Math.floor(id / 2 ** 32), id | 0, 0, packet);
const idFrom = (high: number, low: number) => high * 2 ** 32 + (low >>> 0);

function announceShared(packet: Packet, node: number): Packet {
  inOrderOfNeed(
    packet.shared as Share[],
    (share) => wasSent(share, node),
    (share) => {
      const image = imageToSend(share);
      track(share).sentTo.add(node);
      sendAbout(share.id, node, Kind.Share, image);
    },
  );
  return packet;
}

linkHooks.announceShared = announceShared;
takeBackBy((node, id) => sendAbout(id, node, Kind.Unshare, null));
onMessage(Kind.Share, (from, high, low, _, image) => holdFor(from, idFrom(high, low), keepImage(image!)));
onMessage(Kind.Unshare, (from, high, low) => releaseFor(from, idFrom(high, low)));
onNodeLost(forgetNode);
