import { catchMail, runQueue, scheduler } from '#runtime:scheduler';
import { Take } from '#runtime:tasks';
import { PENDING } from '#runtime:waits';
import type { Mailbox } from './mailbox.js';

/** Takes one message from a mailbox of this node. */
export class Receive extends Take<unknown> {
  declare protected readonly source: Mailbox;

  protected override attempt(): unknown {
    const { source, task } = this;
    let message = source.poll(task);
    if (message !== PENDING) return message;
    const hasMail = runQueue.size === 0 && this.maySpin && catchMail(this.isAwaited);
    if (hasMail && (message = source.poll(task)) !== PENDING) return message;
    source.add(this);
    return PENDING;
  }

  /** Not if any other code of its Ractor is due, or if someone would see that it never parked. */
  private get maySpin(): boolean {
    const { source, task } = this;
    if (source.cell === 0 || source.owner.readyCount > 0 || source.size > 0 || this.wasWoken) return false;
    const isAlone = this.isAwaited || (task.generator !== null && !scheduler.promisesDue);
    return isAlone && scheduler.observer === null && task.inherited.simulation === null;
  }
}
