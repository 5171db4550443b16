import { createRequire } from 'node:module';

/**
 * Loads and boots manycore/io, for a thread that has not imported it and meets something of its: a handle, an error, or
 * a descriptor that a dead thread has left.
 */
export function loadIo(): void {
  createRequire(import.meta.url)('#io/index');
}
