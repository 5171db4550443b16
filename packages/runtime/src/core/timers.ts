export interface Timer {
  deadline: number;
  /** Breaks ties, so that equal deadlines fire in the order they were set. */
  timerOrder: number;
  /** Its place in the heap, or -1. */
  timerIndex: number;
  expire(): void;
}

const isBefore = (a: Timer, b: Timer): boolean =>
  a.deadline < b.deadline || (a.deadline === b.deadline && a.timerOrder < b.timerOrder);

/** A binary heap from which any timer can be removed in logarithmic time. */
export class TimerQueue {
  private readonly heap: Timer[] = [];
  private added = 0;
  size = 0;

  get nextDeadline(): number {
    return this.heap.length === 0 ? Infinity : this.heap[0].deadline;
  }

  some(matches: (timer: Timer) => boolean): boolean {
    return this.heap.some(matches);
  }

  /** The first deadline that is later than `time`. */
  earliestAfter(time: number): number {
    return this.heap.reduce((first, { deadline }) => (deadline > time ? Math.min(first, deadline) : first), Infinity);
  }

  add(timer: Timer): void {
    timer.timerOrder = this.added++;
    this.size = this.heap.push(timer);
    this.siftUp(timer, this.size - 1);
  }

  remove(timer: Timer): void {
    const index = timer.timerIndex;
    if (index < 0) return;
    timer.timerIndex = -1;
    const last = this.heap.pop() as Timer;
    if (--this.size === 0) this.added = 0;
    if (last === timer) return;
    if (index > 0 && isBefore(last, this.heap[(index - 1) >> 1])) this.siftUp(last, index);
    else this.siftDown(last, index);
  }

  /** Fires the first timer if it is due at `time`. */
  expireOne(time: number): boolean {
    if (this.nextDeadline > time) return false;
    const timer = this.heap[0];
    this.remove(timer);
    timer.expire();
    return true;
  }

  private siftUp(timer: Timer, index: number): void {
    const { heap } = this;
    while (index > 0) {
      const parent = (index - 1) >> 1;
      if (!isBefore(timer, heap[parent])) break;
      this.place(heap[parent], index);
      index = parent;
    }
    this.place(timer, index);
  }

  private siftDown(timer: Timer, index: number): void {
    const { heap } = this;
    for (let child = 2 * index + 1; child < heap.length; child = 2 * index + 1) {
      if (child + 1 < heap.length && isBefore(heap[child + 1], heap[child])) child++;
      if (!isBefore(heap[child], timer)) break;
      this.place(heap[child], index);
      index = child;
    }
    this.place(timer, index);
  }

  private place(timer: Timer, index: number): void {
    this.heap[index] = timer;
    timer.timerIndex = index;
  }
}

/** The timers on the real clock. */
export const timers = new TimerQueue();
