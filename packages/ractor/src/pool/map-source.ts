// The items of a `map`. It reads ahead, and a stream's own iterator would close only after the item that it waits for.
import type { Readable } from 'node:stream';
import { invalidType, show } from '#runtime:errors';
import { Wait } from '#runtime:waits';

export interface Source {
  readonly isAsync: boolean;
  next(): IteratorResult<unknown> | PromiseLike<IteratorResult<unknown>>;
  /** `isWaiting` says whether a `next()` has yet to give its item. */
  close(isWaiting: boolean): unknown;
}

function webSource(stream: ReadableStream): Source {
  const reader = stream.getReader();
  const release = (): void => reader.releaseLock();
  reader.closed.then(release, release);
  return { isAsync: true, next: () => reader.read(), close: () => reader.cancel() };
}

function isNodeStream(items: object): items is Readable {
  const { pipe, destroy } = items as Partial<Readable>;
  return typeof pipe === 'function' && typeof destroy === 'function';
}

/** As leaving a `for await` does. Unlike the stream's own `destroy`, this leaves an HTTP request's socket for the reply. */
function destroyAsLoopDoes(stream: Readable): void {
  (process.getBuiltinModule('node:stream') as { destroy?(stream: Readable): void }).destroy?.(stream);
}

export function sourceOf(items: Iterable<unknown> | AsyncIterable<unknown>): Source {
  const { [Symbol.asyncIterator]: iterateAsync, [Symbol.iterator]: iterate, [Symbol.toStringTag]: tag } = Object(items);
  if (typeof (iterateAsync ?? iterate) !== 'function' || items instanceof Wait) {
    throw invalidType(`pool.map() takes an iterable or an async iterable, not ${show(items)}`);
  }
  if (tag === 'ReadableStream' && 'getReader' in items) return webSource(items as ReadableStream);
  const iterator: Iterator<unknown> | AsyncIterator<unknown> = (iterateAsync ?? iterate).call(items);
  return {
    isAsync: iterateAsync !== undefined,
    next: () => iterator.next(),
    close(isWaiting) {
      if (isWaiting && isNodeStream(items)) destroyAsLoopDoes(items);
      return iterator.return?.();
    },
  };
}
