// The calling side of a served object or a callback.
import {
  Call,
  ClosedError,
  type Ending,
  IncomingCall,
  isAlive,
  isNativeThread,
  keep,
  Kind,
  type NodeLoss,
  pack,
  PackAs,
  type Packet,
  PENDING,
  type Pending,
  RactorError,
  sendTo,
  type ThreadGroup,
} from '#runtime';
import type { PortHandle } from '../port/port.js';
import { isSimulated } from '../ractor/local-ractor.js';
import type { RactorHandle } from '../ractor/ractor-handle.js';
import type { MethodTarget } from './target.js';

/** Where a served object or a callback is. */
export interface Remote {
  readonly ractor: RactorHandle;
  readonly port: PortHandle;
  readonly node: number;
  /** Set on its own node, where it may have no cell. */
  readonly target: MethodTarget | null;
}

/**
 * A callback waits for its Ractor's turn, and an answer does not. So that a method's result never overtakes the callbacks
 * that it made, each Ractor with callbacks that have not started has the newest here, and the answers held behind it.
 */
export const callbackBacklogs = new Map<ThreadGroup, { newest: IncomingCall; held: (() => void)[] }>();

export class MethodCall extends Call<unknown> {
  private readonly remote: Remote;
  private readonly method: string;
  private readonly methodNumber: number;
  private args: readonly unknown[] | null;
  private stopWatching: (() => void) | null = null;

  constructor(remote: Remote, method: string, methodNumber: number, args: readonly unknown[]) {
    super();
    this.remote = remote;
    this.method = method;
    this.methodNumber = methodNumber;
    this.args = args;
  }

  protected attempt(): Pending {
    const { args, methodNumber } = this;
    const { ractor, port, node, target } = this.remote;
    this.args = null;
    if (isNativeThread) {
      throw new RactorError('code inside blocking() cannot call a served object or a callback: call it outside');
    }
    if (ractor.outcome !== null || !isAlive(node)) {
      this.lost(null);
      return PENDING;
    }
    const packet = pack(args, PackAs.Arguments, 'value.args');
    const id = this.open(node);
    if (target !== null) target.accept(new IncomingCall(target, Kind.MethodCall, node, id, methodNumber, packet));
    // A getter among the arguments may have let this node hear of the other's loss.
    else if (!sendTo(node, Kind.MethodCall, id, port.cell, port.generation, packet, methodNumber)) this.lost(null);
    return PENDING;
  }

  override answered(ending: Ending, packet: Packet | null): void {
    const backlog = callbackBacklogs.size === 0 ? undefined : callbackBacklogs.get(this.task.thread.group);
    if (backlog === undefined) return super.answered(ending, packet);
    const kept = packet && keep(packet);
    backlog.held.push(() => super.answered(ending, kept));
  }

  /** It fails with the reason for its Ractor's end, once that is known. */
  override lost(loss: NodeLoss | null): void {
    const { ractor } = this.remote;
    this.close();
    if (this.isSettled) return;
    if (loss !== null) ractor.isObserved = true;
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
    this.stopWatching?.();
    super.withdraw();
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

/** After the calls that this node has made. */
export function disposeOf({ port, node, target }: Remote): void {
  if (target !== null) target.dispose();
  else sendTo(node, Kind.Dispose, port.cell);
}
