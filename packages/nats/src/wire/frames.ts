// What one NATS message holds. Its first three bytes mean the same in every version, and alone they are the reply to a
// frame of another version.
//
//   'M' 'C' version | kind | the sender's id (16) | id, a, b, c (4 each) | the name's length | name | body
import { isMemberId, MEMBER_ID_LENGTH } from './subjects.js';

export const VERSION = 1;

/** What each kind has in `id, a, b, c`, in its name and in its body. Those from Call on have a call's id. */
export const enum Kind {
  /** The sender's profile, in the body. Ask wants the same back, as a Profile with the same id. */
  Ask,
  Profile,
  Bye,
  /** round, how many calls wait; the pool's name. */
  Want,
  /** round or 0, how many calls it may send, how many more the pool's maxQueue allows; the pool's name. */
  Room,
  /** The end of the calls sent for a Room: 0, how many calls still wait; the pool's name. */
  Used,
  /** The calls that a member has from the receiver: in the body, each one's id and how many parts have been sent. */
  Holding,
  /** id, the caller's lease, the size of the arguments, CallFlag; the service; the first piece of the arguments. */
  Call,
  /** id, the offset from which more pieces are wanted. */
  Pull,
  /** id, offset; a piece of the arguments. */
  Piece,
  /** id, its number from 0, the size of its value, What and PartFlag; a piece of that value. */
  Part,
  /** id, how many parts have come, and how many items and bytes the reader has taken. All are totals. */
  Ack,
  /** As Ack, and the parts after those must be sent again. */
  Missing,
  /** id; a probe that looks for actors that wait for each other, which goes where the call has gone. */
  Probe,
  /** id. The caller wants no more of this call. */
  Cancel,
}

export const enum CallFlag {
  /** The result may be a stream. */
  TakesItems = 1,
  /** The last argument is a list of carried stores. */
  Stores = 2,
}

/** What a part belongs to. Those from Result on end the call. */
export const enum What {
  Opening,
  Item,
  Result,
  Error,
  /** These two mean that the call has not run, and will not. */
  Refused,
  Unserved,
}

export const enum PartFlag {
  What = 15,
  /** The member keeps this part until it hears that it has come. */
  Confirm = 16,
}

export interface Frame {
  readonly kind: Kind;
  readonly from: string;
  readonly id: number;
  readonly a: number;
  readonly b: number;
  readonly c: number;
  readonly name: string;
  readonly body: Buffer;
}

const MAGIC = 0x4d43;
const FROM = 4;
const NUMBERS = FROM + MEMBER_ID_LENGTH;
const NAME = NUMBERS + 17;

export const LONGEST_HEAD = NAME + 255;
export const LARGEST_NUMBER = 2 ** 32 - 1;
export const NO_BODY = Buffer.alloc(0);
export const VERSION_NOTICE = Uint8Array.of(MAGIC >> 8, MAGIC & 255, VERSION);

/** Makes the frames of one member. Numbers wrap at 2 ** 32, and a name is ASCII. */
export function frameWriter(from: string) {
  const head = Buffer.concat([VERSION_NOTICE, Buffer.from(` ${from}`)]);
  return (kind: Kind, id = 0, a = 0, b = 0, c = 0, name = '', body: Uint8Array = NO_BODY): Buffer => {
    const bytes = Buffer.allocUnsafe(NAME + name.length + body.length);
    bytes.set(head);
    bytes[3] = kind;
    bytes.writeInt32LE(id | 0, NUMBERS);
    bytes.writeInt32LE(a | 0, NUMBERS + 4);
    bytes.writeInt32LE(b | 0, NUMBERS + 8);
    bytes.writeInt32LE(c | 0, NUMBERS + 12);
    bytes[NAME - 1] = name.length;
    for (let i = 0; i < name.length; i++) bytes[NAME + i] = name.charCodeAt(i);
    bytes.set(body, NAME + name.length);
    return bytes;
  };
}

/** The version that these bytes are in, or -1 if they are not from manycore. */
export function versionOf(data: Uint8Array): number {
  return data.length >= 3 && ((data[0] << 8) | data[1]) === MAGIC ? data[2] : -1;
}

/** Null for anything but a frame of this version. The body is a view of `data`. */
export function readFrame(data: Uint8Array): Frame | null {
  if (data.length < NAME || versionOf(data) !== VERSION || data[3] > Kind.Cancel) return null;
  const bytes = Buffer.isBuffer(data) ? data : Buffer.from(data.buffer, data.byteOffset, data.length);
  const bodyAt = NAME + bytes[NAME - 1];
  const from = bytes.toString('latin1', FROM, NUMBERS);
  if (bodyAt > bytes.length || !isMemberId(from)) return null;
  return {
    kind: bytes[3],
    from,
    id: bytes.readUInt32LE(NUMBERS),
    a: bytes.readUInt32LE(NUMBERS + 4),
    b: bytes.readUInt32LE(NUMBERS + 8),
    c: bytes.readUInt32LE(NUMBERS + 12),
    name: bodyAt === NAME ? '' : bytes.toString('latin1', NAME, bodyAt),
    body: bytes.subarray(bodyAt),
  };
}

/** For a number that has come from the network. */
export const isCount = (value: unknown): boolean => Number.isSafeInteger(value) && (value as number) >= 0;
