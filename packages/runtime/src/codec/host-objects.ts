// Node's own cloneable and transferable objects, which only structuredClone can carry.
import { MessagePort } from 'node:worker_threads';
import { className, isPlatformClass, kindOf } from './kinds.js';

const TRANSFER_ONLY = new Set(['ReadableStream', 'WritableStream', 'TransformStream', 'FileHandle']);

export function isTransferOnly(value: object): boolean {
  return value instanceof MessagePort || TRANSFER_ONLY.has(className(Object.getPrototypeOf(value)));
}

/** A clone of a KeyObject, Blob, WebAssembly.Module or the like. Undefined if cloning would fail or lose the class. */
export function cloneHostObject(value: object): object | undefined {
  if (kindOf(value) !== 'Object') return undefined;
  try {
    const clone = structuredClone(value);
    if (Object.getPrototypeOf(clone) === Object.prototype) return undefined;
    // Node 20 clones a File as a Blob.
    return clone.constructor === value.constructor || isPlatformClass(Object.getPrototypeOf(value)) ? clone : undefined;
  } catch {
    return undefined;
  }
}
