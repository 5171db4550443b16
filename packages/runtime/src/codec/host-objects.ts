// Node's own cloneable and transferable objects, which only structuredClone can carry.
import { MessagePort } from 'node:worker_threads';
import { className, kindOf } from './kinds.js';

const TRANSFER_ONLY = new Set(['ReadableStream', 'WritableStream', 'TransformStream', 'FileHandle']);

export function isTransferOnly(value: object): boolean {
  return value instanceof MessagePort || TRANSFER_ONLY.has(className(Object.getPrototypeOf(value)));
}

/** A clone of a KeyObject, Blob, WebAssembly.Module or the like. Undefined if cloning would fail or lose the class. */
export function cloneHostObject(value: object): object | undefined {
  if (kindOf(value) !== 'Object') return undefined;
  try {
    const clone = structuredClone(value);
    const keptClass = Object.getPrototypeOf(clone) !== Object.prototype && clone.constructor === value.constructor;
    return keptClass ? clone : undefined;
  } catch {
    return undefined;
  }
}
