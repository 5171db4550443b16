// What oxc-transform's output calls. Each function is copied into that output as text, so it may use only globals.

type Decorator = (target: object, key?: string, third?: unknown) => unknown;

interface Resource {
  value: unknown;
  dispose: (() => unknown) | undefined;
  awaited: boolean;
}

/** A block with `using` declarations. oxc-transform fixes the one-letter names. */
function usingCtx(): object {
  const noError = {};
  const resources: Resource[] = [];
  const add = (value: unknown, awaited: boolean) => {
    const disposable = value as Partial<Disposable & AsyncDisposable> | null | undefined;
    const dispose = (awaited ? disposable?.[Symbol.asyncDispose] : undefined) ?? disposable?.[Symbol.dispose];
    if (disposable !== null && disposable !== undefined && typeof dispose !== 'function') {
      throw new TypeError(
        awaited
          ? '"await using" needs an object with a Symbol.asyncDispose or Symbol.dispose method'
          : '"using" needs an object with a Symbol.dispose method',
      );
    }
    resources.push({ value, dispose, awaited });
    return value;
  };
  const fail = (error: unknown) => {
    if (scope.e === noError) return void (scope.e = error);
    const both = new Error('An error was suppressed during disposal');
    scope.e = Object.assign(both, { name: 'SuppressedError', error, suppressed: scope.e });
  };
  const continueAfter = async (result: unknown) => {
    try {
      await result;
    } catch (error) {
      fail(error);
    }
    return scope.d();
  };
  const scope = {
    /** The error with which the block is being left. */
    e: noError as unknown,
    /** `using` */
    u: (value: unknown) => add(value, false),
    /** `await using` */
    a: (value: unknown) => add(value, true),
    /** Leaves the block. The result is a promise from the first `await using` on. */
    d(): Promise<void> | void {
      for (let resource; (resource = resources.pop());) {
        try {
          const result = resource.dispose?.call(resource.value);
          if (resource.awaited) return continueAfter(result);
        } catch (error) {
          fail(error);
        }
      }
      if (scope.e !== noError) throw scope.e;
    },
  };
  return scope;
}

/** An `experimentalDecorators` list on a class or, with `key`, on a member. `kind` is null for a method or accessor. */
function decorate(decorators: (Decorator | undefined)[], target: object, key?: string, kind?: null): unknown {
  const isClass = key === undefined;
  let result: unknown = isClass ? target : kind === null ? Object.getOwnPropertyDescriptor(target, key) : undefined;
  for (const decorator of decorators.toReversed()) {
    result = (isClass ? decorator?.(result as object) : decorator?.(target, key, result)) || result;
  }
  if (!isClass && result) Object.defineProperty(target, key, result);
  return result;
}

function decorateParam(position: number, decorator: Decorator): Decorator {
  return (target, key) => void decorator(target, key, position);
}

function decorateMetadata(key: string, value: unknown): Decorator | undefined {
  return (Reflect as { metadata?(key: string, value: unknown): Decorator }).metadata?.(key, value);
}

/** By oxc's name for it. In the output it has a name that compilers reserve, by which an inline body takes it along. */
export const HELPERS: Record<string, [name: string, code: Function]> = {
  usingCtx: ['__using', usingCtx],
  decorate: ['__decorate', decorate],
  decorateParam: ['__param', decorateParam],
  decorateMetadata: ['__metadata', decorateMetadata],
};

export { usingCtx };
