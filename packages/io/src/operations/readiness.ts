import { PENDING, type Pending, Wait } from '#runtime:waits';
import type { Channel } from '../channel/channel.js';
import type { Descriptor } from '../descriptors/descriptor.js';
import { closedByAnother, closedStream } from '../errors.js';
import { type Direction, scopeOf } from '../hooks/scope.js';
import { READABLE, WRITABLE } from '../pollers/poller.js';
import { POLLIN, POLLOUT } from '../system/platforms.js';
import { checkMode, type Face, Operation } from './operation.js';

/** Asks the system, because events tell only of changes. The caller is a user of the descriptor. */
function isReadyNow({ descriptor, isFile }: Channel, direction: Direction): boolean {
  if (!isFile && !descriptor.isReady(direction === 'readable' ? POLLIN : POLLOUT)) return false;
  descriptor.drained = false;
  return true;
}

export class WaitReady extends Operation<void> {
  private readonly direction: Direction;
  private hookHasReturned = false;

  constructor(face: Face, direction: Direction) {
    super(face);
    this.direction = direction;
  }

  describe(): string {
    return `${this.channel} to be ${this.direction}`;
  }

  protected override get mayOutliveClose(): boolean {
    return this.isPartOfLastWrite;
  }

  protected proceed(): void | Pending {
    const { channel, direction, face } = this;
    checkMode(channel, direction);
    if (this.hookHasReturned) return;
    const scope = scopeOf(this.task);
    const hook = scope?.wait;
    if (hook !== undefined) {
      const inside = { reading: scope?.reading, writing: scope?.writing };
      return this.callHook(
        inside,
        () => hook(face, direction),
        () => (this.hookHasReturned = true),
      );
    }
    // A hook that waits on behalf of a read waits for more than is buffered.
    if (direction === 'readable' && scope?.reading !== channel && channel.buffered > 0) return;
    this.enter();
    if (!isReadyNow(channel, direction)) return this.park(direction === 'readable' ? READABLE : WRITABLE);
  }
}

export interface Selected<F> {
  read: F[];
  write: F[];
}

export class Select<F extends Face> extends Wait<Selected<F>> {
  private readonly entered = new Set<Descriptor>();

  constructor(private readonly asked: Selected<F>) {
    super();
    for (const { channel } of [...asked.read, ...asked.write]) channel.checkNotMoved();
  }

  protected attempt(): Selected<F> | Pending {
    let ready: Selected<F>;
    try {
      ready = { read: this.pick(this.asked.read, 'readable'), write: this.pick(this.asked.write, 'writable') };
    } catch (error) {
      this.withdraw();
      throw error;
    }
    if (ready.read.length + ready.write.length === 0) {
      this.holdProcess();
      return PENDING;
    }
    this.withdraw();
    return ready;
  }

  /** Those that are ready. It is woken for the others. */
  private pick(faces: F[], direction: Direction): F[] {
    return faces.filter(({ channel }) => {
      const { descriptor } = channel;
      channel.checkNotMoved();
      if (!channel.isOpen) throw this.wasWoken ? closedByAnother() : closedStream();
      checkMode(channel, direction);
      if (!this.entered.has(descriptor)) {
        if (!descriptor.enter()) throw closedStream();
        this.entered.add(descriptor);
        descriptor.observe(this);
      }
      if ((direction === 'readable' && channel.buffered > 0) || isReadyNow(channel, direction)) return true;
      descriptor.watch(direction === 'readable' ? READABLE : WRITABLE);
      return false;
    });
  }

  protected override withdraw(): void {
    for (const descriptor of this.entered) {
      descriptor.unobserve(this);
      descriptor.leave();
    }
    this.entered.clear();
  }

  describe(): string {
    return `one of ${[...this.asked.read, ...this.asked.write].map(({ channel }) => channel).join(', ')} in IO.select()`;
  }
}
