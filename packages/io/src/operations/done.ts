import { Wait } from '#runtime:waits';

/** A call whose result is known. It is still a safepoint. */
export class Done<T> extends Wait<T> {
  constructor(private readonly value: T) {
    super();
  }

  protected attempt(): T {
    return this.value;
  }

  describe(): string {
    return 'its next turn';
  }
}
