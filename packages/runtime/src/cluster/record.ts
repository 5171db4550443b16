// What a link puts in a ring record. The tag is the message's kind and these flags; the words after the header are the
// payload's length and the four arguments.
import { RECORD_HEADER_WORDS } from './ring.js';

export const KIND_MASK = 63;
export const HAS_PACKET = 64;
/** A `Posted` was sent by MessagePort before the record, which keeps its place in the order. */
export const HAS_POSTED = 128;
/** The record has one more word, after the payload: the message's consignment of references (see memory/ledger.ts). */
export const HAS_CONSIGNMENT = 256;

export const consignmentWord = (record: number, length: number): number =>
  record + RECORD_HEADER_WORDS + ((length + 3) >> 2);

export interface Posted {
  attachments: unknown[] | null;
  /** The packet's bytes, if they were too many for the ring. */
  bytes: ArrayBuffer | null;
}
