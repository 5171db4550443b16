// The calling side of a served object or a callback.
import {
  ClosedError,
  cpu,
  forsake,
  onNodeLost,
  pack,
  type Packet,
  PENDING,
  type Pending,
  RactorError,
  type ThreadGroup,
  type Undo,
  Wait,
} from '#runtime';
import { isSimulated } from '../ractors/local-ractor.js';
import { idSource, isNativeThread, THREAD_ID_BLOCKS } from '#runtime/memory/nodes';
import { nodeOf } from '../placement/claim.js';
import type { PortHandle } from '../ports/port-handle.js';
import type { RactorHandle } from '../ractors/ractor-handle.js';
import { type Answer, type Apply, comlink, ComlinkEndpoint, type MessageId } from './comlink.js';
import { ListeningPort } from './listening-port.js';
import { type Control, Label, openMessage, type Reply, type Request } from './messages.js';
import { afterEarlierCallbacks } from './order.js';

/** Where a served object or a callback is. */
export interface Remote {
  readonly ractor: RactorHandle;
  readonly port: PortHandle;
}

type Result = { kind: Reply['kind'] | 'unreadable' | 'cancelled'; result: unknown };

const GONE: Result = { kind: 'gone', result: undefined };
const CANCELLED: Result = { kind: 'cancelled', result: undefined };

/** The calls that this node has made and that have no reply yet, by id. */
const unanswered = new Map<number, Call>();
const nextCallId = idSource(THREAD_ID_BLOCKS);
const replyPorts = new WeakMap<ThreadGroup, ListeningPort>();

const endpoint = new ComlinkEndpoint<Answer<Result>, Apply<Call>>(({ id, argumentList }) =>
  argumentList[0].value.send(id),
);
let invoke: ((call: Call) => Promise<Result>) | undefined;

/** Every call is answered once, even a cancelled one, or Comlink would remember it for ever. */
function answer(id: number, value: Result): void {
  const call = unanswered.get(id);
  if (call === undefined) return;
  unanswered.delete(id);
  cpu.promisesDue = true;
  endpoint.dispatch({ id: call.comlinkId, type: 'RAW', value });
}

function receiveReply(packet: Packet, group: ThreadGroup): void {
  const undo: Undo = [];
  const reply = openMessage<Reply>(packet, group, undo);
  afterEarlierCallbacks(group, () => (unanswered.has(reply.label.id) ? answer(reply.label.id, reply) : forsake(undo)));
}

function replyPortOf(group: ThreadGroup): ListeningPort {
  let port = replyPorts.get(group);
  if (port === undefined) replyPorts.set(group, (port = new ListeningPort(group, (each) => receiveReply(each, group))));
  return port;
}

export function control({ port }: Remote, message: Control): void {
  if (!port.refusesMail) port.deliverPacket(pack(message));
}

export class Call extends Wait<unknown> {
  readonly remote: Remote;
  private readonly method: string;
  private args: readonly unknown[] | null;
  private readonly id = nextCallId();
  comlinkId: MessageId = '';
  private stopWatching: (() => void) | null = null;

  constructor(remote: Remote, method: string, args: readonly unknown[]) {
    super();
    this.remote = remote;
    this.method = method;
    this.args = args;
  }

  protected attempt(): Pending {
    const { ractor, port } = this.remote;
    if (isNativeThread) {
      throw new RactorError('code inside blocking() cannot call a served object or a callback: call it outside');
    }
    if (ractor.outcome !== null || port.refusesMail) this.failWithRactor();
    else void (invoke ??= comlink().wrap(endpoint).invoke)(this).then((result) => this.finish(result));
    return PENDING;
  }

  /** Comlink asks for this before `invoke` returns, so the arguments are copied at the call. */
  send(comlinkId: MessageId): void {
    const { id, method, args } = this;
    this.comlinkId = comlinkId;
    this.args = null;
    unanswered.set(id, this);
    try {
      const label = new Label(id, replyPortOf(this.task.thread.group));
      this.remote.port.deliverPacket(pack({ kind: 'call', label, method, args: args! } satisfies Request));
    } catch (error) {
      answer(id, CANCELLED);
      this.fail(error);
    }
  }

  private finish({ kind, result }: Result): void {
    if (this.isSettled) return;
    if (kind === 'returned') this.succeed(result);
    else if (kind === 'gone') this.failWithRactor();
    else this.fail(result);
  }

  private failWithRactor(): void {
    const { ractor } = this.remote;
    this.stopWatching = ractor.onEnd(() => {
      try {
        ractor.poll(this.task);
        this.fail(new ClosedError(`${ractor} has ended, so ${this.method}() has no answer`));
      } catch (error) {
        this.fail(error);
      }
    });
  }

  protected override withdraw(): void {
    const { id } = this;
    this.stopWatching?.();
    if (!unanswered.has(id)) return;
    answer(id, CANCELLED);
    control(this.remote, { kind: 'cancel', id });
  }

  override get dependsOnThreads(): boolean {
    return isSimulated(this.remote.ractor) || this.remote.ractor.cell === this.task.thread.group.cell;
  }

  describe(): string {
    return `a call to ${this.method}() in ${this.remote.ractor}`;
  }

  override get subject(): object {
    return this.remote.ractor;
  }
}

// This runs before the handler in ractors/losses.ts, which prints the losses that nobody has observed.
onNodeLost((node) => {
  for (const [id, { remote }] of unanswered) {
    if (nodeOf(remote.port.place) !== node) continue;
    remote.ractor.isObserved = true;
    answer(id, GONE);
  }
});
