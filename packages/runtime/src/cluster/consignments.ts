// The references that a message takes from one node to another.
import type { Packet } from '../codec/format.js';
import { subjectsIn } from '../codec/ownership.js';
import { hasTrailer } from '../codec/trailer.js';
import { consign, Counted, subjectOf } from '../memory/ledger.js';
import { agentOfNode } from '../memory/nodes.js';
import { Kind } from './kinds.js';

/** Addresses to `node` the references in a packet, or the one that a Release gives up. 0 if there are none. */
export function consignmentFor(node: number, kind: number, a: number, packet: Packet | null): number {
  if (packet !== null) return hasTrailer(packet) ? consign(subjectsIn(packet), agentOfNode(node)) : 0;
  return kind === Kind.Release ? consign([subjectOf(Counted.Cell, a)], agentOfNode(node)) : 0;
}
