// What other nodes send to this node's ports. The arguments are the cell, its generation and the place word.
import { CellFlag, discard, flagsOf, keep, Kind, type MessageHandler, sendTo } from '#runtime';
import { isSameAttempt } from '../placement/claim.js';
import { type Mailbox, mailboxes } from '../port/mailbox.js';
import { arrivalFor } from './arrivals.js';
import { localRactors } from './local-ractor.js';

function mailboxAt(cell: number, generation: number, place: number): Mailbox | undefined {
  const mailbox = mailboxes.get(cell);
  return mailbox?.generation === generation && isSameAttempt(mailbox.place, place) ? mailbox : undefined;
}

const unstartedAt = (cell: number, generation: number, place: number) =>
  flagsOf(cell) & CellFlag.Ractor && !localRactors.has(cell) ? arrivalFor(cell, generation, place) : null;

export const receiveMail: MessageHandler = (_from, cell, generation, place, packet) => {
  const mailbox = mailboxAt(cell, generation, place);
  if (mailbox !== undefined) return mailbox.accept(packet!);
  const arrival = unstartedAt(cell, generation, place);
  if (arrival === null) discard(packet!);
  else (arrival.mail ??= []).push(keep(packet!));
};

export const receiveEndPort: MessageHandler = (_from, cell, generation, place) => {
  const arrival = unstartedAt(cell, generation, place);
  if (arrival !== null) arrival.isMailEnded = true;
  else mailboxAt(cell, generation, place)?.close();
};

export const receiveWantRoom: MessageHandler = (from, cell, generation, place) => {
  const mailbox = mailboxAt(cell, generation, place);
  if (mailbox === undefined) sendTo(from, Kind.Room, cell);
  else mailbox.wantRoom(from);
};
