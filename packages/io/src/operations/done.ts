import { Wait } from '#runtime';

/** A call whose result is known. It is still a safepoint. */
export class Done<T> extends Wait<T> {
  private readonly value: T;

  constructor(value: T) {
    super();
    this.value = value;
  }

  protected attempt(): T {
    return this.value;
  }

  describe(): string {
    return 'its next turn';
  }
}
