// The user's connection, as one member uses it. NATS drops a message without a word when either end is disconnected or
// slow, so nothing here promises delivery: the leases of calls (trips.ts, callers.ts) notice what is missing.
import { randomBytes } from 'node:crypto';
import type { Msg, NatsConnection, Status, Subscription } from '@nats-io/transport-node';
import { clearTimeout, setImmediate, setTimeout, warn } from '#runtime:basics';
import { RactorError, UnreachableError } from '#runtime:errors';
import { inEmptyContext } from '#runtime:scheduler';
import {
  type Frame,
  frameWriter,
  Kind,
  LONGEST_HEAD,
  readFrame,
  VERSION,
  VERSION_NOTICE,
  versionOf,
} from '../wire/frames.js';
import { Subjects } from '../wire/subjects.js';
import { Refused } from './refused.js';

/** Small enough for other calls to pass between two pieces. */
const LARGEST_PIECE = 256 * 1024;

export interface ConnectionListener {
  received(frame: Frame): void;
  /** What was sent with this reply token has reached nobody who understands it. */
  bounced(token: string, refusal: Refused): void;
  reconnected(): void;
  closed(): void;
}

export class Connection {
  readonly id = randomBytes(12).toString('base64url');
  readonly frame = frameWriter(this.id);
  readonly subjects: Subjects;
  isOnline = true;
  isClosed = false;
  /** How much of a value goes in one message. */
  pieceSize = LARGEST_PIECE;
  /** The last members that have said Bye. Another server would drop a call to one without a word, so none is sent. */
  readonly departed = new Set<string>();
  private readonly replies: string;
  private readonly subscriptions = new Set<Subscription>();
  private statuses: (AsyncIterable<Status> & { stop?(): void }) | null = null;
  /** The server's last refusal of one of the cluster's subjects. */
  private denial: Error | null = null;
  private readonly flushes = new Set<() => void>();
  private stopTaking: ((ms: number) => Promise<void>) | null = null;
  private confirming = 0;
  private readonly warnings = new Set<string>();

  constructor(
    readonly nats: NatsConnection,
    private readonly clusterName: string,
    private readonly listener: ConnectionListener,
  ) {
    this.subjects = new Subjects(clusterName);
    this.replies = this.subjects.replies(this.id);
  }

  open(): void {
    this.measure();
    this.listen(this.subjects.all);
    this.stopTaking = this.listen(this.subjects.to(this.id));
    this.subscribe(`${this.replies}*`, undefined, (message) => this.readReply(message));
    void this.watch((this.statuses = this.nats.status()));
  }

  private measure(): void {
    const most = (this.nats.info?.max_payload ?? Infinity) - LONGEST_HEAD;
    this.pieceSize = Math.max(Math.min(most, LARGEST_PIECE), 64);
  }

  private async watch(statuses: AsyncIterable<Status>): Promise<void> {
    for await (const status of statuses) {
      if (status.type === 'close' || this.isClosed) break;
      if (status.type === 'error') this.noteError(status.error);
      else if (status.type === 'disconnect') this.isOnline = false;
      else if (status.type === 'reconnect') {
        this.isOnline = true;
        this.measure();
        this.listener.reconnected();
      }
    }
    this.close();
  }

  private noteError(cause: Error): void {
    if (!cause.message.includes(`${this.subjects.prefix}.`)) return;
    const remedy = `let this NATS user publish and subscribe to "${this.subjects.prefix}.>"`;
    this.denial = new RactorError(`the NATS server says: ${cause.message}: ${remedy}`, { cause });
    if (this.confirming === 0) this.warnOnce(this.denial.message);
  }

  private warnOnce(text: string): void {
    if (this.warnings.size < 16 && !this.warnings.has(text) && this.warnings.add(text)) warn(text);
  }

  /** Takes the frames of a subject, until the result is called. Its promise follows the last of them, or `ms`. */
  listen(subject: string, queue?: string): (ms: number) => Promise<void> {
    const subscription = this.subscribe(subject, queue, (message) => this.read(message));
    return async (ms) => {
      if (this.isOnline) {
        subscription.drain().catch(() => {});
        await this.flush(ms);
      }
      subscription.unsubscribe();
      this.subscriptions.delete(subscription);
    };
  }

  private subscribe(subject: string, queue: string | undefined, handle: (message: Msg) => void): Subscription {
    const subscription = this.nats.subscribe(subject, {
      queue,
      // The socket has the async context of whoever opened it.
      callback: (error, message) => void (error === null && inEmptyContext(handle, message)),
    });
    this.subscriptions.add(subscription);
    return subscription;
  }

  private read(message: Msg): void {
    const frame = readFrame(message.data);
    if (frame !== null) return this.listener.received(frame);
    if (this.isForeign(message.data) && this.subjects.isReply(message.reply ?? '')) {
      this.publish(message.reply as string, VERSION_NOTICE);
    }
  }

  /** The server's own reply, that there is no responder, has a head and no data. */
  private readReply(message: Msg): void {
    const { data, subject } = message;
    const token = subject.slice(this.replies.length);
    if (this.isForeign(data)) this.listener.bounced(token, new Refused(versionOf(data), 'foreign'));
    else if (data.length === 0 && statusOf(message) === 503) this.listener.bounced(token, new Refused(null, 'absent'));
  }

  private isForeign(data: Uint8Array): boolean {
    const version = versionOf(data);
    if (version === VERSION || version < 0) return false;
    this.warnOnce(
      `a member of cluster ${JSON.stringify(this.clusterName)} speaks wire format ${version}, and this one format ` +
        `${VERSION}, so they cannot call each other: give every member the same version of manycore`,
    );
    return true;
  }

  /** False if it has certainly not been sent. With a `token`, the listener hears if it bounces. */
  publish(subject: string, bytes: Uint8Array, token?: string | number): boolean {
    if (!this.isOnline) return false;
    try {
      this.nats.publish(subject, bytes, token === undefined ? undefined : { reply: this.replies + token });
      return true;
    } catch {
      // The connection is closing, and its status has yet to say so.
      return false;
    }
  }

  /** Whether the server has, within `ms`, handled all that was sent, and all that it sent before has come. */
  flush(ms: number): Promise<boolean> {
    return new Promise((resolve) => {
      const timer = setTimeout(() => end(), ms);
      const end = (isFlushed = false): void => {
        clearTimeout(timer);
        this.flushes.delete(end);
        resolve(isFlushed);
      };
      // The client leaves a flush pending when it closes.
      this.flushes.add(end);
      this.nats.flush().then(
        () => end(true),
        () => end(),
      );
    });
  }

  /** Throws unless the server has accepted all that was sent. */
  async confirm(ms: number): Promise<void> {
    this.denial = null;
    this.confirming++;
    const isFlushed = this.isOnline && (await this.flush(ms));
    // Statuses come through a queue of promises.
    await new Promise((resolve) => setImmediate(resolve, undefined));
    this.confirming--;
    if (!isFlushed) throw noConnection();
    if (this.denial !== null) throw this.denial;
  }

  /** Closes after it has answered what the server had already sent its way, which would otherwise be lost. */
  async drain(ms: number): Promise<void> {
    await this.stopTaking?.(ms);
    if (this.isOnline) await this.flush(ms);
    this.close();
  }

  sayBye(): boolean {
    return this.publish(this.subjects.all, this.frame(Kind.Bye));
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.isOnline = false;
    for (const subscription of this.subscriptions) subscription.unsubscribe();
    for (const end of this.flushes) end();
    this.statuses?.stop?.();
    this.listener.closed();
  }
}

/** The client parses a message's head when it is first read, and throws at a bad one. */
function statusOf(message: Msg): number | undefined {
  try {
    return message.headers?.code;
  } catch {
    return undefined;
  }
}

export const noConnection = (): Error =>
  new UnreachableError('there is no connection to NATS: try again once it is back, or connect and join anew');
