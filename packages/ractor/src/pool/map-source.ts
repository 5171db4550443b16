// The items of a `map`. It reads ahead, and a stream's own iterator would close only after the item that it waits for.
import type { Duplex, Readable } from 'node:stream';
import { invalidType, show } from '#runtime:errors';
import { Wait } from '#runtime:waits';

export interface Source {
  readonly isAsync: boolean;
  next(): IteratorResult<unknown> | PromiseLike<IteratorResult<unknown>>;
  close(): unknown;
}

function webSource(stream: ReadableStream): Source {
  const reader = stream.getReader();
  return {
    isAsync: true,
    async next() {
      let step: IteratorResult<unknown> | undefined;
      try {
        return (step = await reader.read());
      } finally {
        if (step?.done !== false) reader.releaseLock();
      }
    },
    close() {
      const cancelled = reader.cancel();
      reader.releaseLock();
      return cancelled;
    },
  };
}

/** Destroys a Node stream as leaving a `for await` does, which leaves an HTTP request's socket for the reply. */
function destroyIfStream(items: object, iterate: unknown): void {
  const streams = process.getBuiltinModule('node:stream');
  if (iterate !== streams.Readable.prototype[Symbol.asyncIterator]) return;
  // A socket may have a reply to send too.
  if ((items as Duplex).writable && !(items instanceof streams.Transform)) return;
  (streams as { destroy?(stream: Readable): void }).destroy?.(items as Readable);
}

export function sourceOf(items: Iterable<unknown> | AsyncIterable<unknown>): Source {
  const { [Symbol.asyncIterator]: iterateAsync, [Symbol.iterator]: iterate, [Symbol.toStringTag]: tag } = Object(items);
  if (typeof (iterateAsync ?? iterate) !== 'function' || items instanceof Wait) {
    throw invalidType(`pool.map() takes an iterable or an async iterable, not ${show(items)}`);
  }
  const isWebStream = tag === 'ReadableStream' && iterateAsync === ReadableStream.prototype[Symbol.asyncIterator];
  if (isWebStream) return webSource(items as ReadableStream);
  const iterator: Iterator<unknown> | AsyncIterator<unknown> = (iterateAsync ?? iterate).call(items);
  let hasBegun = false;
  return {
    isAsync: iterateAsync !== undefined,
    next() {
      hasBegun = true;
      return iterator.next();
    },
    close() {
      // Only an iterator that has begun listens for the stream's error.
      if (hasBegun && iterateAsync !== undefined) destroyIfStream(items, iterateAsync);
      return iterator.return?.();
    },
  };
}
