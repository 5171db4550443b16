import { inspect } from 'node:util';
import { PENDING, type Pending, Wait } from '../core/wait.js';
import { WaitList } from '../core/wait-list.js';
import { checkWork, type Waitable, type Work } from '../core/work.js';
import { invalidType, outOfRange, show } from '../errors.js';
import { NestedWait } from '../tasks/nested.js';

/** Counts permits for the threads of one Ractor, and gives them out in the order of asking. A permit has no owner. */
export interface Semaphore {
  /** Waits for a permit, and takes it. */
  acquire(): Waitable<void>;
  /** Takes a permit if one is `available`, and says whether it did. */
  tryAcquire(): boolean;
  /** Adds a permit. Any thread may. */
  release(): void;
  /** Runs `work` with a permit, and releases it however the work ends. */
  synchronize<T>(work: Work<T>): Waitable<T>;
  /** The permits that nobody holds or waits for. */
  readonly available: number;
}

/** A woken waiter stays first in `waiters` until it has run, so that no later one overtakes it. */
class Permits implements Semaphore {
  private readonly waiters = new WaitList();
  private free: number;

  constructor(permits: number) {
    if (typeof permits !== 'number') throw invalidType(`a Semaphore takes its number of permits, not ${show(permits)}`);
    if (!(permits >= 0 && Math.floor(permits) === permits)) {
      throw outOfRange(`the permits of a Semaphore must be a whole number of 0 or more, not ${permits}`);
    }
    this.free = permits;
  }

  acquire(): Waitable<void> {
    return new Acquire(this);
  }

  tryAcquire(): boolean {
    if (this.available === 0) return false;
    this.free--;
    return true;
  }

  release(): void {
    this.free++;
    this.offer();
  }

  synchronize<T>(work: Work<T>): Waitable<T> {
    checkWork('synchronize()', work);
    return new WithPermit(this, work);
  }

  get available(): number {
    return Math.max(0, this.free - this.waiters.size);
  }

  /** Gives `wait` a permit if there is one and nobody is ahead of it. If not, it is queued. */
  admits(wait: Wait<unknown>): boolean {
    const { waiters } = this;
    if (this.free === 0 || (waiters.first ?? wait) !== wait) {
      waiters.add(wait);
      return false;
    }
    this.free--;
    if (waiters.first === wait) waiters.remove(wait);
    this.offer();
    return true;
  }

  offer(): void {
    if (this.free > 0) this.waiters.first?.wake();
  }

  [inspect.custom](): string {
    return `<Semaphore ${this.available} available, ${this.waiters.size} waiting>`;
  }
}

const A_PERMIT = 'a permit of a Semaphore';

class Acquire extends Wait<void> {
  constructor(private readonly permits: Permits) {
    super();
  }

  protected attempt(): void | Pending {
    if (!this.permits.admits(this)) return PENDING;
  }

  protected override withdraw(): void {
    this.permits.offer();
  }

  override get dependsOnThreads(): boolean {
    return true;
  }

  describe(): string {
    return A_PERMIT;
  }

  override get subject(): object {
    return this.permits;
  }
}

class WithPermit<T> extends NestedWait<T> {
  private readonly permits: Permits;

  constructor(permits: Permits, work: unknown) {
    super(work);
    this.permits = permits;
  }

  protected override attempt(): T | Pending {
    return this.permits.admits(this) ? super.attempt() : PENDING;
  }

  protected override withdraw(): void {
    this.permits.offer();
  }

  override workSettled(): void {
    this.permits.release();
  }

  override get blocks(): boolean {
    return true;
  }

  protected override get checksOnEntry(): boolean {
    return true;
  }

  override get dependsOnThreads(): boolean {
    return true;
  }

  override describe(): string {
    return this.child === null ? A_PERMIT : super.describe();
  }

  override get subject(): object {
    return this.permits;
  }
}

export const Semaphore: { new (permits: number): Semaphore; readonly prototype: Semaphore } =
  class Semaphore extends Permits {};
