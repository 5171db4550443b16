import { withoutLeaking } from '#runtime:memory';
import type { ThreadGroup } from '#runtime:threads';
import { PENDING, type Pending } from '#runtime:waits';
import { acceptConnection } from '../system/sockets.js';
import { type Face, Operation } from './operation.js';

export class Accept<S> extends Operation<S> {
  private readonly wrap: (fd: number, group: ThreadGroup) => S;

  constructor(server: Face, wrap: (fd: number, group: ThreadGroup) => S) {
    super(server);
    this.wrap = wrap;
  }

  protected proceed(): S | Pending {
    this.enter();
    const socket = withoutLeaking(() => {
      const fd = acceptConnection(this.channel.descriptor.fd);
      return fd < 0 ? null : this.wrap(fd, this.task.thread.group);
    });
    if (socket !== null) return socket;
    this.channel.descriptor.parkAcceptor(this);
    return PENDING;
  }

  protected override cleanUp(): void {
    this.channel.descriptor.wakeAcceptorAfter(this);
  }

  describe(): string {
    return `a connection to ${this.channel}`;
  }
}
