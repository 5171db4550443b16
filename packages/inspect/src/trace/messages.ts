// The arrows of a trace, for what one node's links carry.
import { workerIdOf } from '#ractor';
import { now } from '#runtime:basics';
import { Kind, type LinkObserver } from '#runtime:calls';
import { selfNode } from '#runtime:memory';
import { observeLinks } from '../observers.js';
import { workerLabel } from '../text.js';
import { WorkerLane, workerLane } from './format.js';
import type { EventWriter, Piece } from './writer.js';

/** The runtime's own housekeeping gets no arrows. */
const NAMES = new Map<number, string>([
  [Kind.Offer, 'spawn'],
  [Kind.Mail, 'message'],
  [Kind.Kill, 'kill'],
  [Kind.Exit, 'result'],
  [Kind.PoolCall, 'pool call'],
  [Kind.PoolAnswer, 'pool result'],
  [Kind.MethodCall, 'message'],
  [Kind.MethodAnswer, 'message'],
]);

/** An arrow must start and end inside a slice, so each end gets one this long. */
const MARK_MS = 0.0001;
const LANE = workerLane(selfNode, WorkerLane.Messages);

/** The start of the slice and of the arrow's event, which goes on with the message's number on its link. */
type Openings = [slice: Piece, flow: Piece];

export class MessageLane implements LinkObserver {
  readonly close = observeLinks(this);
  private readonly writer: EventWriter;
  private readonly openings = new Map<number, Openings | null>();
  private lastEnd = 0.5;
  private localArrows = 0;

  constructor(writer: EventWriter) {
    this.writer = writer;
    writer.metadata('thread_name', LANE, { name: 'messages' });
  }

  sent(to: number, kind: number, sequence: number): void {
    this.mark(true, to, kind, sequence);
  }

  received(from: number, kind: number, sequence: number): void {
    this.mark(false, from, kind, sequence);
  }

  private mark(isSender: boolean, peer: number, kind: number, sequence: number): void {
    const key = (peer * 64 + kind) * 2 + Number(isSender);
    let openings = this.openings.get(key);
    if (openings === undefined) this.openings.set(key, (openings = this.open(isSender, peer, kind)));
    if (openings === null) return;
    const time = Math.max(now(), this.lastEnd);
    this.lastEnd = time + MARK_MS;
    this.writer.slice(openings[0], time, this.lastEnd);
    this.writer.flow(openings[1], sequence, time);
  }

  /** Starts an arrow for a message that stays on this node, and gives the number to end it with. */
  sendLocally(): number {
    this.mark(true, selfNode, Kind.Mail, ++this.localArrows);
    return this.localArrows;
  }

  receiveLocally(arrow: number): void {
    this.mark(false, selfNode, Kind.Mail, arrow);
  }

  private open(isSender: boolean, peer: number, kind: number): Openings | null {
    const name = NAMES.get(kind);
    if (name === undefined) return null;
    const text = `${name} ${isSender ? 'to' : 'from'} ${workerLabel(workerIdOf(peer))}`;
    const [from, to] = isSender ? [selfNode, peer] : [peer, selfNode];
    return [this.writer.opening(LANE, 'message', text), this.writer.flowOpening(LANE, name, from, to, isSender)];
  }
}
