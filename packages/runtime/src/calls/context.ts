// What goes with a call's arguments: the caller's carried stores, and whether it wants a stream. Both are in the packet,
// so they follow it to whichever worker, thread or transport it is given.
import { AsyncLocalStorage, type AsyncResource } from 'node:async_hooks';
import type { Packet } from '../codec/format.js';
import { discard } from '../codec/ownership.js';
import { pack, PackAs } from '../codec/pack.js';
import { unpack } from '../codec/unpack.js';
import { captureContext, currentContext, currentTask, emptyContext, scopeWithin } from '../core/context.js';
import { invalidType, RactorError, show, UnsendableError } from '../errors.js';
import { internText, readText } from '../memory/shared-text.js';

/** The bits of a packet's first byte that the codec leaves to calls. */
export const enum CallFlag {
  /** More arguments follow the caller's own: the id of a name and its store, in turn, and then the number of stores. */
  Stores = 64,
  Stream = 128,
}

/** A name may be here twice, since a module may be evaluated twice. */
export const carried: { name: string; id: number; storage: AsyncLocalStorage<unknown> }[] = [];
/** A name crosses as the id of its interned text, which is cheaper to read. Threads may have different ids for one name. */
const namesById = new Map<number, string>();
const PREFIX = 'carried ';
/** Storages for the names that have arrived and that no code here has carried, so that their stores are passed on. */
const standIns = new Map<string, AsyncLocalStorage<unknown>>();
/** Stand-ins whose name has been carried since. */
const replaced: AsyncLocalStorage<unknown>[] = [];
let scopesKeepStores: boolean | undefined;

/**
 * Makes the store of `storage` follow pool calls, served calls, callbacks, streams, `blocking()` and spawns. It is copied,
 * as a message is, into the storage that is carried under the same name there.
 */
export function carry<S extends AsyncLocalStorage<unknown>>(name: string, storage: S): S {
  if (typeof name !== 'string' || name === '') {
    throw invalidType(`carry() takes a name for the store first, such as 'requestId', not ${show(name)}`);
  }
  if (typeof storage?.getStore !== 'function' || typeof storage.enterWith !== 'function') {
    throw invalidType(`carry() takes an AsyncLocalStorage after the name, not ${show(storage)}`);
  }
  const id = internText(PREFIX + name, 'required');
  if (id === 0) {
    throw new RactorError(
      `cannot carry ${show(name)}: distinct bodies have filled this process's table of shared text. Call carry() as the ` +
        'program starts',
    );
  }
  namesById.set(id, name);
  const standIn = standIns.get(name);
  if (standIn !== undefined) takeOver(name, standIn, storage);
  else if (!carried.some((each) => each.name === name && each.storage === storage)) carried.push({ name, id, storage });
  return storage;
}

/** Calls are under way with their stores in the stand-in. One of them may be importing the module that calls `carry`. */
function takeOver(name: string, standIn: AsyncLocalStorage<unknown>, storage: AsyncLocalStorage<unknown>): void {
  standIns.delete(name);
  replaced.push(standIn);
  for (const each of carried) if (each.storage === standIn) each.storage = storage;
  const getStore = storage.getStore.bind(storage);
  storage.getStore = () => {
    const store = getStore();
    return store === undefined ? standIn.getStore() : store;
  };
}

/** Like `pack` for arguments. The shortest paths call that instead while nothing is `carried`. */
export function packCall(args: readonly unknown[], isStream = false, root?: string): Packet {
  const { length } = args;
  let all: unknown[] | null = null;
  let end = length;
  for (let i = 0; i < carried.length; i++) {
    const store = carried[i].storage.getStore();
    if (store === undefined) continue;
    if (all === null) {
      all = Array<unknown>(length + 3);
      for (let at = 0; at < length; at++) all[at] = args[at];
    }
    all[end++] = carried[i].id;
    all[end++] = store;
    all[end] = (end - length) / 2;
  }
  let packet: Packet;
  try {
    packet = pack(all ?? args, PackAs.Arguments, root);
  } catch (error) {
    if (error instanceof UnsendableError && all !== null) checkStores(all.slice(length, end));
    throw error;
  }
  packet.bytes[packet.start] |= (all === null ? 0 : CallFlag.Stores) | (isStream ? CallFlag.Stream : 0);
  return packet;
}

/** For a call that is sent later than it was asked for: runs `send` with the stores of that moment, as the same task. */
export function withStoresOf<T>(origin: AsyncResource, send: () => T): T {
  if (carried.length === 0) return send();
  return captureContext(currentTask(), origin).runInAsyncScope(send);
}

function checkStores(stores: unknown[]): void {
  for (let i = 0; i < stores.length; i += 2) {
    try {
      discard(pack(stores[i + 1], undefined, 'store'));
    } catch (cause) {
      const what = `the store that carry() sends as ${JSON.stringify(namesById.get(stores[i] as number))} is copied with every call`;
      throw new UnsendableError(`${what}, so keep to plain data in it: ${(cause as Error).message}`, { cause });
    }
  }
}

/**
 * Takes the stores off the arguments, and enters them in the running scope, which must be the call's own. Any other
 * carried store is left, such as that of the code that made a callback. Gives the context that results, or null if the
 * scope itself keeps them.
 */
export function enterStores(args: unknown[], flags: number): AsyncResource | null {
  const count = flags & CallFlag.Stores ? (args.pop() as number) : 0;
  const first = args.length - 2 * count;
  for (let at = first; at < args.length; at += 2) {
    const id = args[at] as number;
    args[at] = namesById.get(id) ?? learnName(id);
  }
  for (let i = 0; i < replaced.length; i++) if (replaced[i].getStore() !== undefined) replaced[i].enterWith(undefined);
  for (let i = 0; i < carried.length; i++) {
    const { name, storage } = carried[i];
    let at = args.length - 2;
    while (at >= first && args[at] !== name) at -= 2;
    if (at >= first) storage.enterWith(args[at + 1]);
    else if (storage.getStore() !== undefined) storage.enterWith(undefined);
  }
  while (args.length > first) args.pop();
  scopesKeepStores ??= probeScopes();
  return scopesKeepStores ? null : currentContext();
}

function learnName(id: number): string {
  const name = readText(id).slice(PREFIX.length);
  namesById.set(id, name);
  if (!carried.some((each) => each.name === name)) standIns.set(name, carry(name, new AsyncLocalStorage()));
  return name;
}

/** Until Node 24, `enterWith` changes the scope's own resource. Since then the scope undoes it. */
function probeScopes(): boolean {
  const [{ storage }] = carried;
  const scope = scopeWithin(emptyContext);
  scope.runInAsyncScope(() => storage.enterWith(scope));
  return scope.runInAsyncScope(() => storage.getStore()) === scope;
}

/** For a body that gets a thread of its own: its arguments, and a context with the carried stores and no others. */
export function unpackCall(packet: Packet, receiver: object): { args: unknown[]; context: AsyncResource } {
  const flags = packet.bytes[packet.start];
  const args = unpack(packet, receiver) as unknown[];
  if (!(flags & CallFlag.Stores)) return { args, context: emptyContext };
  const scope = scopeWithin(emptyContext);
  return { args, context: scope.runInAsyncScope(() => enterStores(args, flags) ?? currentContext()) };
}
