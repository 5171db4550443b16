import type { ClosedError } from '#runtime:errors';
import { currentTask } from '#runtime:scheduler';
import type { Mailbox } from '../port/mailbox.js';
import { ELSEWHERE, PortHandle } from '../port/port.js';
import { LocalRactor } from './local-ractor.js';
import type { RactorHandle } from './ractor-handle.js';

/** A Ractor's own port. It has no cell: it is addressed, and kept alive, as the Ractor. */
export class DefaultPort<M> extends PortHandle<M> {
  readonly ractor: RactorHandle;

  constructor(ractor: RactorHandle<unknown, M>) {
    super(ELSEWHERE);
    this.ractor = ractor;
  }

  override get mailbox(): Mailbox | undefined {
    const { group } = currentTask().thread;
    // A Ractor that has ended finds its own port closed, not foreign.
    return group.id === this.ractor.id && group instanceof LocalRactor ? group.mailbox : this.ractor.mailbox;
  }

  override get refusesMail(): boolean {
    return this.ractor.refusesMail;
  }

  override closedError(): ClosedError {
    return this.ractor.closedError();
  }

  override deliver(message: unknown): void {
    this.ractor.deliver(message);
  }

  override endMail(): void {
    this.ractor.endMail();
  }
}
