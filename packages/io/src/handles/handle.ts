import { inspect } from 'node:util';
import { invalidType } from '#runtime:errors';
import type { ThreadGroup } from '#runtime:threads';
import type { Waitable } from '#runtime:waits';
import { Channel, type Facts } from '../channel/channel.js';
import type { Descriptor } from '../descriptors/descriptor.js';
import { removeSocketFile } from '../descriptors/socket-file.js';
import { Close } from '../operations/close.js';
import type { Face } from '../operations/operation.js';

/** What an IO and a server have in common. */
export abstract class Handle implements Face {
  constructor(readonly channel: Channel) {
    if (!(channel instanceof Channel)) {
      throw invalidType(`${new.target.name} has no public constructor: use its static methods, such as IO.open()`);
    }
    channel.face = this;
  }

  get closed(): boolean {
    this.channel.checkNotMoved();
    return !this.channel.isOpen;
  }

  get fd(): number {
    return this.closed ? -1 : (this.channel.facts.externalFd ?? this.channel.descriptor.fd);
  }

  get path(): string | undefined {
    this.channel.checkNotMoved();
    return this.channel.facts.path;
  }

  close(): Waitable<void> {
    return new Close(this).start(true);
  }

  [Symbol.dispose](): void {
    if (this.channel.state !== 'moved') void this.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.channel.state === 'moved' ? Promise.resolve() : this.close();
  }

  [inspect.custom](): string {
    const { channel } = this;
    return `<${channel} ${channel.state === 'moved' ? 'moved' : channel.isOpen ? 'open' : 'closed'}>`;
  }
}

export function openChannel(descriptor: Descriptor, given: Facts, group: ThreadGroup): Channel {
  // Every key is its own, so that none is read from Object.prototype.
  const facts = {
    path: undefined,
    port: undefined,
    encoding: undefined,
    externalFd: undefined,
    socketFile: undefined,
    ...given,
  };
  const { socketFile } = facts;
  if (socketFile !== undefined) descriptor.beforeRelease = () => removeSocketFile(socketFile);
  return new Channel(descriptor, facts, group);
}
