// What other nodes send to this node's ports. The arguments are the cell, its generation and the place word.
import { discard, keep, Kind, onMessage, type Packet, sendTo } from '#runtime';
import { isSameAttempt } from '../placement/claim.js';
import { arrivalFor } from '../placement/intake.js';
import { CellFlag, flagsOf } from '#runtime/memory/cells';
import { localRactors } from '../ractors/local-ractor.js';
import { type Mailbox, mailboxes } from './mailbox.js';

function mailboxAt(cell: number, generation: number, place: number): Mailbox | undefined {
  const mailbox = mailboxes.get(cell);
  return mailbox?.generation === generation && isSameAttempt(mailbox.place, place) ? mailbox : undefined;
}

const unstartedAt = (cell: number, generation: number, place: number) =>
  flagsOf(cell) & CellFlag.Ractor && !localRactors.has(cell) ? arrivalFor(cell, generation, place) : null;

function holdUntilStarted(cell: number, generation: number, place: number, packet: Packet): void {
  const arrival = unstartedAt(cell, generation, place);
  if (arrival === null) discard(packet);
  else (arrival.mail ??= []).push(keep(packet));
}

onMessage(Kind.Mail, (_from, cell, generation, place, packet) => {
  const mailbox = mailboxAt(cell, generation, place);
  if (mailbox === undefined) holdUntilStarted(cell, generation, place, packet!);
  else mailbox.accept(packet!);
});

onMessage(Kind.PoolCall, (_from, cell, generation, place, packet) => {
  const mailbox = mailboxAt(cell, generation, place);
  if (mailbox === undefined) holdUntilStarted(cell, generation, place, packet!);
  else mailbox.acceptCall(packet!);
});

onMessage(Kind.EndPort, (_from, cell, generation, place) => {
  const arrival = unstartedAt(cell, generation, place);
  if (arrival !== null) arrival.isMailEnded = true;
  else mailboxAt(cell, generation, place)?.close();
});

onMessage(Kind.WantRoom, (from, cell, generation, place) => {
  const mailbox = mailboxAt(cell, generation, place);
  if (mailbox === undefined) sendTo(from, Kind.Room, cell);
  else mailbox.wantRoom(from);
});
