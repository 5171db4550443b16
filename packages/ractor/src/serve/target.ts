// The called side of a served object or a callback. Each call is a thread of the Ractor that has it.
import type { AsyncResource } from 'node:async_hooks';
import {
  ClosedError,
  cpu,
  currentContext,
  discard,
  emptyContext,
  flushOutput,
  forsake,
  GreenThread,
  type Inherited,
  KilledError,
  onNodeLost,
  type Packet,
  type Task,
  type ThreadGroup,
  type Undo,
} from '#runtime';
import { DONE, FAILED } from '#runtime/scheduler/lifecycle';
import type { PortHandle } from '../ports/port-handle.js';
import { LocalRactor } from '../ractors/local-ractor.js';
import { type Answer, type Apply, comlink, ComlinkEndpoint } from './comlink.js';
import { ListeningPort } from './listening-port.js';
import { type Control, openMessage, packReply, type Reply, type Request } from './messages.js';

const INVOKE = ['invoke'];

/** The calls that run on this node, by id. */
const running = new Map<number, CallThread>();

/** A call, from its arrival until its reply has been packed. */
export class Incoming {
  readonly target: Target;
  readonly request: Request;
  reply: Packet | null = null;

  constructor(target: Target, request: Request) {
    this.target = target;
    this.request = request;
  }
}

function sendReply(port: PortHandle, packet: Packet): void {
  if (port.refusesMail) discard(packet);
  else port.deliverPacket(packet);
}

export class CallThread extends GreenThread {
  readonly call: Incoming;
  private readonly resolve: (call: Incoming) => void;
  isAbandoned = false;

  constructor(call: Incoming, resolve: (call: Incoming) => void) {
    const { target, request } = call;
    super(target.group, target.inherited, target.perform, [request.method, request.args]);
    // An async context may keep the thread long after its end, and must not keep a callback among the arguments.
    request.args = [];
    this.name = request.method;
    this.call = call;
    this.resolve = resolve;
  }

  /** Its caller no longer waits for it. */
  abandon(): void {
    this.isAbandoned = true;
    this.kill();
  }

  protected override reportFailure(): void {
    if (this.isAbandoned) super.reportFailure(false);
  }

  protected override onEnd(succeeded: boolean, outcome: unknown): void {
    const { call, group } = this;
    const { id } = call.request.label;
    const isCutOff = !this.isAbandoned && call.target.isEnding;
    // The Ractor's failure goes to this caller, so it is not printed. It may end as soon as this thread has.
    if (isCutOff && group instanceof LocalRactor) group.watchers ??= new Set();
    running.delete(id);
    super.onEnd(succeeded, outcome);
    if (this.isAbandoned) return;
    // Packed now, since the next call may change what this one returned before Comlink's promise has settled.
    if (this.state === DONE) call.reply = packReply(id, 'returned', this.outcome, group);
    else if (this.state === FAILED) call.reply = packReply(id, 'threw', this.outcome, group);
    else if (isCutOff) call.reply = packReply(id, 'gone', undefined, group);
    else call.reply = packReply(id, 'threw', new KilledError('the call was killed, so it has no value'), group);
    flushOutput(group);
    cpu.promisesDue = true;
    this.resolve(call);
  }
}

let endpoint: ComlinkEndpoint<Apply<Incoming>, Answer<Incoming>> | undefined;

function expose(): ComlinkEndpoint<Apply<Incoming>, Answer<Incoming>> {
  const exposed = new ComlinkEndpoint<Apply<Incoming>, Answer<Incoming>>(({ value: { request, reply } }) =>
    sendReply(request.label.replyTo as PortHandle, reply as Packet),
  );
  const invoke = (call: Incoming) => new Promise<Incoming>((resolve) => call.target.begin(call, resolve));
  comlink().expose({ invoke }, exposed);
  return exposed;
}

const newCallThread = (call: Incoming, resolve: (call: Incoming) => void) => new CallThread(call, resolve);

/** The work of a call's thread. */
type Perform = (method: string, args: readonly unknown[]) => unknown;

const doNothing = (): void => {};

export abstract class Target {
  readonly group: ThreadGroup;
  readonly inherited: Inherited;
  perform: Perform;
  private context: AsyncResource = currentContext();
  protected isDisposed = false;

  constructor(creator: Task, perform: Perform) {
    this.perform = perform;
    this.group = creator.thread.group;
    this.inherited = { ...creator.inherited, mask: null };
  }

  /** Whether it is going because its Ractor is. */
  get isEnding(): boolean {
    return this.group instanceof LocalRactor && this.group.isDecided;
  }

  protected get takesCalls(): boolean {
    return !this.isDisposed && !this.group.ended;
  }

  protected dispose(): void {
    this.isDisposed = true;
    this.letGo();
  }

  /** It takes no more calls. What it ran may hold proxies that lead back here, through other workers or none. */
  protected letGo(): void {
    this.perform = doNothing;
    this.context = emptyContext;
  }

  /** The port that calls go to. The target does not hold it, so it is collected when nobody can call any more. */
  listen(): ListeningPort {
    return new ListeningPort(this.group, (packet) => this.receive(packet));
  }

  begin(call: Incoming, resolve: (call: Incoming) => void): CallThread {
    const thread = this.context.runInAsyncScope(newCallThread, undefined, call, resolve);
    running.set(call.request.label.id, thread);
    return thread.begin();
  }

  private receive(packet: Packet): void {
    const undo: Undo = [];
    const message = openMessage<Request | Control>(packet, this.group, undo);
    if (message.kind === 'cancel') return running.get(message.id)?.abandon();
    if (message.kind === 'dispose') return this.dispose();
    const { id, replyTo } = message.label;
    if (message.kind === 'call' && this.takesCalls) {
      const value = new Incoming(this, message);
      return (endpoint ??= expose()).dispatch({
        id,
        type: 'APPLY',
        path: INVOKE,
        argumentList: [{ type: 'RAW', value }],
      });
    }
    forsake(undo);
    const [kind, error]: [Reply['kind'], unknown] =
      message.kind === 'unreadable'
        ? ['threw', message.result]
        : this.isEnding
          ? ['gone', undefined]
          : ['threw', new ClosedError('the callback has been disposed of, so it cannot be called')];
    sendReply(replyTo as PortHandle, packReply(id, kind, error, this.group));
  }
}

onNodeLost(() => {
  for (const thread of running.values()) if (thread.call.request.label.replyTo?.refusesMail) thread.abandon();
});
