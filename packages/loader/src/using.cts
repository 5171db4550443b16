// What `using` declarations compile to where V8 lacks them. oxc-transform fixes the one-letter names.
// It is CommonJS so that both kinds of module can load it at any moment.

interface Resource {
  value: unknown;
  dispose: (() => unknown) | undefined;
  awaited: boolean;
}

const NO_ERROR = Symbol('no error');

class UsingScope {
  /** The error with which the block is being left. */
  e: unknown = NO_ERROR;
  readonly #resources: Resource[] = [];

  /** `using` */
  u<T>(value: T): T {
    return this.#add(value, false);
  }

  /** `await using` */
  a<T>(value: T): T {
    return this.#add(value, true);
  }

  /** Leaves the block. The result is a promise from the first `await using` on. */
  d(): Promise<void> | void {
    for (let resource; (resource = this.#resources.pop());) {
      try {
        const result = resource.dispose?.call(resource.value);
        if (resource.awaited) return this.#continueAfter(result);
      } catch (error) {
        this.#fail(error);
      }
    }
    if (this.e !== NO_ERROR) throw this.e;
  }

  async #continueAfter(result: unknown): Promise<void> {
    try {
      await result;
    } catch (error) {
      this.#fail(error);
    }
    return this.d();
  }

  #add<T>(value: T, awaited: boolean): T {
    const disposable = value as Partial<Disposable & AsyncDisposable> | null | undefined;
    const dispose = (awaited ? disposable?.[Symbol.asyncDispose] : undefined) ?? disposable?.[Symbol.dispose];
    if (disposable !== null && disposable !== undefined && typeof dispose !== 'function') {
      throw new TypeError(
        awaited
          ? '"await using" needs an object with a Symbol.asyncDispose or Symbol.dispose method'
          : '"using" needs an object with a Symbol.dispose method',
      );
    }
    this.#resources.push({ value, dispose, awaited });
    return value;
  }

  #fail(error: unknown): void {
    if (this.e === NO_ERROR) {
      this.e = error;
      return;
    }
    const both = new Error('An error was suppressed during disposal');
    this.e = Object.assign(both, { name: 'SuppressedError', error, suppressed: this.e });
  }
}

export = { usingCtx: (): object => new UsingScope() };
