// The two ends of a Comlink connection. Each receives on a port of its own, and a message is [the caller's key, Comlink's].
import { setImmediate } from '#runtime:basics';
import { callNode } from '#runtime:calls';
import { CELL_WORDS, cells, cellWords } from '#runtime:cells';
import { discard, keep, type Packet } from '#runtime:codec';
import { ClosedError, WorkerLostError } from '#runtime:errors';
import { selfNode } from '#runtime:memory';
import { currentContext, currentTask, scheduler } from '#runtime:scheduler';
import { WaitUntil } from '#runtime:tasks';
import { type Op, PENDING, type Pending, Wait, WaitList } from '#runtime:waits';
import { nodeOf, pin } from '../placement/claim.js';
import type { Mailbox } from '../port/mailbox.js';
import { PortHandle } from '../port/port.js';
import { handleOf } from '../ractor/current.js';
import { LocalRactor } from '../ractor/local-ractor.js';
import type { RactorHandle } from '../ractor/ractor-handle.js';
import { type Caller, meet, openToCallers } from '../serve/meeting.js';
import { isRequest, packMessage, ProxyPorts, rejectionOf, type WireMessage } from './wire.js';

type Listener = ((event: never) => void) | { handleEvent(event: never): void };

/** What Comlink's `wrap` and `expose` take. */
export interface Endpoint {
  postMessage(message: unknown, transfer?: readonly unknown[]): void;
  addEventListener(type: string, listener: Listener): void;
  removeEventListener(type: string, listener: Listener): void;
}

/** Hands over a port's messages as they come. It needs no thread, and keeps nothing alive. */
class Listening extends Wait<void> {
  constructor(
    private readonly mailbox: Mailbox,
    private readonly receive: (message: unknown) => void,
  ) {
    super();
  }

  protected attempt(): void | Pending {
    const { mailbox, task } = this;
    for (let left = mailbox.unread; left > 0 && mailbox.unread > 0; left--) this.receive(mailbox.poll(task));
    if (mailbox.unread > 0) this.wake();
    else if (mailbox.isClosed) return;
    else mailbox.waiters().add(this);
    return PENDING;
  }

  describe(): string {
    return 'a Comlink message';
  }
}

abstract class End implements Endpoint {
  protected readonly group = currentTask().thread.group;
  protected readonly port = new PortHandle();
  protected readonly listeners = new Set<Listener>();
  protected readonly proxyPorts = new ProxyPorts(this.group);
  /** The ids of the requests that it has sent, and that have no answer yet. */
  protected readonly pending = new Set<unknown>();
  /** What was posted before there was a port to send it to. */
  protected readonly unsent: Packet[] = [];
  private readonly context = currentContext();
  private isListening = false;

  abstract postMessage(message: unknown, transfer?: readonly unknown[]): void;
  protected abstract receive(key: number, message: WireMessage | undefined): void;

  /** Messages wait for the first listener, as a MessagePort's do. */
  addEventListener(type: string, listener: Listener): void {
    if (type !== 'message') return;
    this.listeners.add(listener);
    if (this.isListening) return;
    this.isListening = true;
    const receive = (message: unknown): void => this.open(message);
    const listening = new Listening(this.port.mailbox as Mailbox, receive);
    queueMicrotask(() => listening.startDetached(this.group.ambient));
  }

  removeEventListener(type: string, listener: Listener): void {
    if (type === 'message') this.listeners.delete(listener);
  }

  protected open(message: unknown): void {
    const [key, data] = message as [number, WireMessage | undefined];
    this.proxyPorts.adoptFrom(data);
    this.receive(key, data);
  }

  protected dispatch(data: unknown): void {
    scheduler.promisesDue = true;
    this.context.runInAsyncScope(this.callListeners, this, { data });
  }

  private callListeners(event: object): void {
    for (const listener of this.listeners) {
      try {
        if (typeof listener === 'function') listener(event as never);
        else listener.handleEvent(event as never);
      } catch (error) {
        process.nextTick(() => {
          throw error;
        });
      }
    }
  }

  /** Comlink has no way to hear that the other end has gone, so each call gets an answer that throws. */
  protected reject(ids: Iterable<unknown>, error: unknown): void {
    for (const id of ids) {
      this.pending.delete(id);
      if (!this.group.ended) queueMicrotask(() => this.dispatch(rejectionOf(id, error)));
    }
  }

  /** The error for calls to a Ractor that has ended: what its `value()` throws, if anything. */
  protected reasonFor(ractor: RactorHandle): unknown {
    try {
      ractor.poll(this.group.ambient);
      return new ClosedError(`${ractor} has ended, so the Comlink call has no answer`);
    } catch (error) {
      return error;
    }
  }
}

function send(port: PortHandle, packet: Packet): void {
  if (port.refusesMail) discard(packet);
  else port.deliverPacket(packet);
}

const RELEASED =
  'the Comlink proxy has been released: make a new endpoint() if another proxy of its Ractor is still held, ' +
  'or else spawn the Ractor again';

let lastKey = 0;

export class CallerEnd extends End {
  private readonly key = selfNode * 2 ** 28 + ++lastKey;
  private hostPort: PortHandle | null = null;
  private failure: { error: unknown } | null = null;
  private readonly unwatch: (() => void)[] = [];
  private releaseId: unknown = null;

  constructor(host: RactorHandle) {
    super();
    this.unwatch.push(this.group.onEnd(() => this.close(new ClosedError(`${this.group} has ended`))));
    this.unwatch.push(host.onEnd(() => this.close(this.reasonFor(host))));
    if (this.failure !== null) return;
    const caller: Caller = { key: this.key, ractor: handleOf(this.group), port: this.port };
    // If its node is lost, the host's end follows.
    callNode(nodeOf(pin(host.cell)), meet, { host, caller }).then(
      (port) => {
        this.hostPort = port;
        if (port !== null) for (const packet of this.unsent.splice(0)) send(port, packet);
      },
      (error: unknown) => error instanceof WorkerLostError || this.close(error),
    );
  }

  postMessage(data: unknown, transfer?: readonly unknown[]): void {
    const message = data as WireMessage | undefined;
    if (this.failure !== null) return this.reject(isRequest(message) ? [message?.id] : [], this.failure.error);
    const packet = packMessage(this.key, message, transfer);
    if (isRequest(message)) this.pending.add(message?.id);
    if (message?.type === 'RELEASE') this.releaseId = message.id;
    if (this.hostPort === null) this.unsent.push(keep(packet));
    else send(this.hostPort, packet);
  }

  protected receive(_key: number, message: WireMessage | undefined): void {
    this.pending.delete(message?.id);
    this.dispatch(message);
    // The objects behind other proxies may still be in use, and must be closed with their Ractor.
    if (message?.id === this.releaseId && this.proxyPorts.isEmpty) this.close(new ClosedError(RELEASED));
  }

  private close(error: unknown): void {
    if (this.failure !== null) return;
    this.failure = { error };
    for (const unwatch of this.unwatch.splice(0)) unwatch();
    for (const packet of this.unsent.splice(0)) discard(packet);
    const mailbox = this.port.mailbox as Mailbox;
    mailbox.close();
    // The answers that came before the end still count.
    queueMicrotask(() => {
      while (mailbox.unread > 0) this.open(mailbox.poll(this.group.ambient));
      this.reject(this.pending, error);
      this.proxyPorts.close(error);
    });
  }
}

const messagesTakenBy = ({ cell, mailbox }: LocalRactor): number =>
  cellWords[cell * CELL_WORDS + cells.MESSAGES] - mailbox.unread;

export class HostEnd extends End {
  private readonly callers = new Map<number, Caller & { unwatch(): void }>();
  /** Who made each request that has not been answered. */
  private readonly askers = new Map<unknown, PortHandle>();
  private readonly idlers = new WaitList();

  constructor() {
    super();
    const { group } = this;
    const close = openToCallers(group.id, (caller) => this.welcome(caller));
    group.onEnd(() => {
      close();
      for (const { unwatch } of this.callers.values()) unwatch();
      for (const packet of this.unsent.splice(0)) discard(packet);
      this.proxyPorts.close(new ClosedError(`${group} has ended`));
    });
  }

  private welcome(caller: Caller): PortHandle {
    const { key, ractor, port } = caller;
    const entry = { ...caller, unwatch(): void {} };
    this.callers.set(key, entry);
    for (const packet of this.unsent.splice(0)) send(port, packet);
    if (ractor.id === 1 || ractor.id === this.group.id) return this.port;
    entry.unwatch = ractor.onEnd(() => {
      if (this.oldestCaller === entry) this.reject(this.pending, this.reasonFor(ractor));
      this.callers.delete(key);
    });
    return this.port;
  }

  /** Gets whatever is not an answer, as when the Ractor wraps an object that its caller exposes. */
  private get oldestCaller(): Caller | undefined {
    return this.callers.values().next().value;
  }

  /** A body that ends with this call leaves its Ractor serving. One that goes on to wait decides the end by itself. */
  override addEventListener(type: string, listener: Listener): void {
    super.addEventListener(type, listener);
    const { group } = this;
    if (type !== 'message' || !(group instanceof LocalRactor)) return;
    const taken = messagesTakenBy(group);
    const { idlers, listeners } = this;
    group.sequel = function* (): Op {
      if (messagesTakenBy(group) === taken) yield* new WaitUntil('Comlink calls', idlers, () => listeners.size === 0);
    };
    setImmediate(() => (group.sequel = null));
  }

  override removeEventListener(type: string, listener: Listener): void {
    super.removeEventListener(type, listener);
    this.idlers.wakeAll();
  }

  postMessage(data: unknown, transfer?: readonly unknown[]): void {
    const message = data as WireMessage | undefined;
    const packet = packMessage(0, message, transfer);
    const port = this.askers.get(message?.id) ?? this.oldestCaller?.port;
    if (!this.askers.delete(message?.id) && isRequest(message)) this.pending.add(message?.id);
    if (port === undefined) this.unsent.push(keep(packet));
    else send(port, packet);
  }

  protected receive(key: number, message: WireMessage | undefined): void {
    const caller = this.callers.get(key);
    if (!isRequest(message)) {
      this.pending.delete(message?.id);
      return this.dispatch(message);
    }
    if (caller === undefined) return;
    const { id, type } = message as WireMessage;
    this.askers.set(id, caller.port);
    if (type === 'RELEASE') {
      caller.unwatch();
      this.callers.delete(key);
      // Comlink would stop listening, and leave the other callers without answers.
      if (this.callers.size > 0) return this.postMessage({ id, type: 'RAW' });
    }
    if (this.listeners.size > 0) return this.dispatch(message);
    const error = new ClosedError(`${this.group} exposes nothing since its last proxy was released: spawn it again`);
    this.postMessage(rejectionOf(id, error));
  }
}
