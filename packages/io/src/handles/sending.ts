// How IOs and servers travel in messages. A message holds a reference of its own, so an unread one keeps it open.
import type { Sendable } from '#runtime:codec';
import type { ThreadGroup } from '#runtime:threads';
import { Channel, type Facts } from '../channel/channel.js';
import { parseMode } from '../channel/mode.js';
import { faceOf, holdWeakly } from '../channel/ownership.js';
import { Descriptor } from '../descriptors/descriptor.js';
import { numberMove } from '../descriptors/handover.js';
import { discardInMessage, retainForMessage, subjectOfSlot } from '../descriptors/in-messages.js';
import { removeSocketFile } from '../descriptors/socket-file.js';
import { findEncoding } from '../text/encodings.js';
import type { Leftover } from '../text/reader.js';
import { Handle, openChannel } from './handle.js';
import { IO } from './io.js';
import { TCPServer, TCPSocket, UNIXServer, UNIXSocket } from './sockets.js';

const classes = { IO, TCPSocket, UNIXSocket, TCPServer, UNIXServer };

interface Token extends Omit<Facts, 'mode' | 'encoding'> {
  /** -1 for a closed handle. */
  slot: number;
  mode: string;
  encoding: string;
  position: number;
  writeClosed: boolean;
  readsAhead: boolean;
  handover: number | null;
  /** What only a move takes along. */
  move: { number: number; buffered: Uint8Array; staged: Uint8Array; leftover: Leftover } | null;
}

function describe(channel: Channel): Token {
  const { descriptor, facts, writeClosed, readsAhead } = channel;
  const slot = channel.state === 'attached' ? descriptor.slot : -1;
  descriptor.publish();
  retainForMessage(slot);
  const text = { mode: facts.mode.name, encoding: channel.encoding.name, position: channel.reader.position };
  return { ...facts, ...text, slot, writeClosed, readsAhead, handover: channel.awaitedHandover, move: null };
}

function share(handle: Handle): Token {
  const { channel } = handle;
  // From now on the position in a file is not this handle's alone.
  channel.readsAhead = false;
  holdWeakly(channel, handle);
  if (!channel.isFile || !channel.isOpen) return describe(channel);
  channel.descriptor.borrow(() => channel.unread());
  return { ...describe(channel), handover: channel.handOver() };
}

function moveAway({ channel }: Handle): Token {
  const writes = channel.queue.toArray().filter((operation) => operation.isWrite);
  if (channel.isOpen) for (const write of writes) write.finishesFirst = true;
  if (writes.length > 0) channel.descriptor.borrow(() => channel.unread());
  const token = describe(channel);
  if (token.slot >= 0) {
    const { reader, stage } = channel;
    const [buffered, staged] = [reader, stage].map((buffer) => new Uint8Array(buffer.peek(buffer.size)));
    token.move = { number: numberMove(token.slot), buffered, staged, leftover: reader.leftover };
    token.handover = channel.handOver();
  }
  channel.detach('moved');
  return token;
}

function receive(token: Token, group: ThreadGroup): Handle {
  const { slot, mode, encoding, position, writeClosed, readsAhead, handover, move, ...facts } = token;
  const descriptor = Descriptor.receive(slot);
  let channel = descriptor.holderIn(group) as Channel | undefined;
  if (channel === undefined) {
    channel = openChannel(descriptor, { ...facts, mode: parseMode(mode), encoding: findEncoding(encoding) }, group);
    channel.reader.position = position;
  } else {
    channel.receipts++;
  }
  channel.writeClosed ||= writeClosed;
  channel.readsAhead &&= readsAhead;
  if (handover !== null) channel.awaitHandover(handover);
  // A Ractor's result can be read many times, but its bytes must arrive once.
  if (move !== null && move.number !== channel.lastMove) {
    channel.lastMove = move.number;
    channel.reader.leftover = move.leftover;
    if (move.buffered.length > 0) channel.reader.adopt(Buffer.from(move.buffered));
    if (move.staged.length > 0) channel.stage.adopt(Buffer.from(move.staged));
  }
  const face = (faceOf(channel) as Handle | undefined) ?? new classes[facts.kind](channel);
  holdWeakly(channel, face);
  // It may have been closed on the way, before this node could be told.
  if (descriptor.isReleased) channel.detach('detached');
  return face;
}

export const ioSendable: Sendable<Handle, Token> = {
  name: 'IO',
  Class: Handle,
  shareable: false,
  check: ({ channel }) => channel.checkNotMoved(),
  export: (handle, moved) => (moved ? moveAway(handle) : share(handle)),
  import: (token, receiver) => receive(token, receiver as ThreadGroup),
  undoImport({ channel }) {
    if (--channel.receipts === 0) channel.detach('detached');
  },
  retain: ({ slot }) => retainForMessage(slot),
  subjects: ({ slot }) => (slot < 0 ? [] : [subjectOfSlot(slot)]),
  release({ slot, socketFile }) {
    if (discardInMessage(slot) && socketFile !== undefined) removeSocketFile(socketFile);
  },
};
