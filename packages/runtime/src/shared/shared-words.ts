// The memory of a shared lock or condition, and how its handle crosses to another thread. Each has a small
// SharedArrayBuffer to itself, so the garbage collectors free it, whichever worker drops it last or dies with it.
import type { Sendable } from '../codec/sendables.js';
import { LAST_HANDLE, longWords } from '../memory/blocking-region.js';

export const newWords = (count: number): Int32Array => new Int32Array(new SharedArrayBuffer(4 * count));

interface Handle {
  words: Int32Array;
}

/** A thread has one handle for each, since a mutex's handle knows which thread owns it. */
export function sendableByWords<H extends Handle>(
  name: string,
  Class: new () => H,
): Sendable<H, [id: number, memory: ArrayBufferLike]> {
  const ids = new WeakMap<H, number>();
  const handles = new Map<number, WeakRef<H>>();
  const registry = new FinalizationRegistry<number>((id) => {
    if (handles.get(id)?.deref() === undefined) handles.delete(id);
  });

  function remember(handle: H, id: number): number {
    ids.set(handle, id);
    handles.set(id, new WeakRef(handle));
    registry.register(handle, id);
    return id;
  }

  return {
    name,
    Class,
    export: (handle) => [
      ids.get(handle) ?? remember(handle, Number(Atomics.add(longWords, LAST_HANDLE, 1n))),
      handle.words.buffer,
    ],
    import([id, memory]) {
      const known = handles.get(id)?.deref();
      if (known !== undefined) return known;
      const handle = new Class();
      handle.words = new Int32Array(memory);
      remember(handle, id);
      return handle;
    },
    retain() {},
    release() {},
  };
}
