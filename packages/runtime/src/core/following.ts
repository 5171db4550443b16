/**
 * A hold on a promise of the program's, by which one can tell that it will never settle: only that promise keeps its
 * reactions alive, so once they have been collected, nothing can reach it any more.
 */
export class Following {
  private reaction: object | null;
  private weakReaction: WeakRef<object> | null = null;

  constructor(promise: unknown, onValue: (value: unknown) => void, onError: (error: unknown) => void) {
    this.reaction = onValue;
    void Promise.resolve(promise).then(onValue, onError);
  }

  /** The first call lets go of the reaction, which costs too much to do for every promise. */
  get maySettle(): boolean {
    this.weakReaction ??= new WeakRef(this.reaction as object);
    this.reaction = null;
    return this.weakReaction.deref() !== undefined;
  }
}
