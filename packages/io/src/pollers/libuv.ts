// Nesting a descriptor in libuv without a callback from native code into JavaScript. koffi's poll handle has one, but
// it aborts the process if its worker is being terminated, and promise callbacks do not run after it.
import { isMainThread } from 'node:worker_threads';
import type Koffi from 'koffi';
import { withKoffi } from '../system/koffi.js';

const UV_POLL = 8;
const UV_READABLE = 1;

/** koffi closes a handle that is collected, and otherwise when its thread ends. */
const handles: object[] = [];

/**
 * Makes this thread's event loop take a turn whenever `fd` is readable. It never keeps the loop alive.
 * A worker closes `fd` however it ends.
 */
export function turnLoopWhenReadable(fd: number): void {
  withKoffi((koffi) => nestInLoop(koffi, fd));
}

/** koffi calls its poll handle experimental. */
const unknownKoffi = (version: string): Error =>
  new Error(`manycore/io cannot poll through koffi ${version}: install the version that manycore's package.json names`);

function nestInLoop({ node, load, proto, pointer, version }: typeof Koffi, fd: number): void {
  if (typeof node?.poll !== 'function') throw unknownKoffi(version);
  const host = load(null);
  const getLoop = host.func('int napi_get_uv_event_loop(void *, void *)');
  const walk = host.func('uv_walk', 'void', ['void *', pointer(proto('void', ['void *', 'void *'])), 'void *']);
  const typeOf = host.func('int uv_handle_get_type(void *)');
  const fileno = host.func('int uv_fileno(void *, void *)');
  const startPoll = host.func('int uv_poll_start(void *, int, void *)');

  const handle = node.poll(fd, { readable: true }, () => {});
  handle.unref();
  handles.push(handle);

  // Its callback is replaced by a native function that ignores its arguments and has no effect.
  const loop = new BigUint64Array(1);
  const number = new Int32Array(1);
  getLoop(node.env, loop);
  let replaced: bigint | undefined;
  const replaceCallback = (candidate: bigint): void => {
    if (typeOf(candidate) !== UV_POLL || fileno(candidate, number) !== 0 || number[0] !== fd) return;
    if (startPoll(candidate, UV_READABLE, host.symbol('uv_version')) === 0) replaced = candidate;
  };
  walk(loop[0], replaceCallback, null);
  if (replaced === undefined) throw unknownKoffi(version);
  if (isMainThread) return;

  // Node runs these even for a worker that is terminated: the last first, and both before koffi frees the handle.
  const atThreadEnd = host.func('int napi_add_env_cleanup_hook(void *, void *, intptr_t)');
  atThreadEnd(node.env, host.symbol('close'), fd);
  atThreadEnd(node.env, host.symbol('uv_poll_stop'), replaced);
}
