/// <reference types="node" preserve="true" />
import { provideLibrary } from '#runtime:bodies';
import { invalidType, RactorError, show } from '#runtime:errors';
import { isMainNode, isNativeThread } from '#runtime:memory';
import { currentTask, scheduler } from '#runtime:scheduler';
import type { ThreadGroup } from '#runtime:threads';
import type { Ractor } from './api.js';
import { boot } from './boot.js';
import * as self from './comlink.js';
import { CallerEnd, type Endpoint, HostEnd } from './comlink/ends.js';
import { RactorHandle } from './ractor/ractor-handle.js';

const hostEnds = new WeakMap<ThreadGroup, HostEnd>();

/**
 * An endpoint for Comlink: `wrap(endpoint(ractor))` in the caller, and `expose(object, endpoint())` in that Ractor.
 * When the Ractor ends, calls reject with the reason.
 */
export function endpoint<T, M>(...args: [ractor?: Ractor<T, M>]): Endpoint {
  if (isNativeThread) throw new RactorError('code inside blocking() cannot make an endpoint: make it outside');
  const [ractor] = args;
  if (ractor instanceof RactorHandle) return new CallerEnd(ractor);
  if (args.length > 0) throw invalidType(`endpoint() takes a Ractor, or nothing inside one; not ${show(ractor)}`);
  const { group } = currentTask().thread;
  if (group === scheduler.resident && !isMainNode) {
    throw new RactorError(
      "endpoint() was called outside any Ractor's body: call it from the body, not as its module loads",
    );
  }
  if (!hostEnds.has(group)) hostEnds.set(group, new HostEnd());
  return hostEnds.get(group) as HostEnd;
}

boot();
provideLibrary(import.meta.url, self);
