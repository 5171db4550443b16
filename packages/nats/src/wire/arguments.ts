// A call's arguments, with the carried stores beside them. Ids of interned text mean nothing to another process, so here
// a store goes by its name.
import { AsyncLocalStorage } from 'node:async_hooks';
import { carried, carry } from '#runtime:calls';
import { RactorError, UnsendableError } from '#runtime:errors';
import { fromWire, toWire, type WireOptions } from '#runtime:wire';

/** Each name that has come from the network is kept for good. */
const MOST_NAMES = 64;
const LONGEST_NAME = 1024;

export function writeArguments(args: readonly unknown[], { maxBytes }: WireOptions) {
  let stores: Map<string, unknown> | null = null;
  for (const { name, storage } of carried) {
    const store = storage.getStore();
    if (store !== undefined) (stores ??= new Map()).set(name, store);
  }
  try {
    const bytes = toWire(stores === null ? args : [...args, stores], { maxBytes, root: 'arguments' });
    return { bytes, hasStores: stores !== null };
  } catch (error) {
    for (const [name, store] of stores ?? []) checkStore(name, store, maxBytes);
    throw error;
  }
}

function checkStore(name: string, store: unknown, maxBytes: number): void {
  try {
    toWire(store, { maxBytes, root: 'store' });
  } catch (cause) {
    const what = `the store that carry() sends as ${JSON.stringify(name)} is copied with every call`;
    throw new UnsendableError(`${what}, so keep to plain data in it: ${(cause as Error).message}`, { cause });
  }
}

const malformed = (): Error => new RactorError('the arguments of a call from the network are malformed');

/** Calls `use` with the arguments, inside their stores. */
export function withArguments<T>(
  bytes: Uint8Array,
  hasStores: boolean,
  limit: WireOptions,
  use: (args: unknown[]) => T,
): T {
  const args = fromWire(bytes, limit);
  if (!Array.isArray(args)) throw malformed();
  if (!hasStores) return use(args);
  const stores: unknown = args.pop();
  if (!(stores instanceof Map)) throw malformed();
  for (const name of stores.keys()) learn(name);
  let run = (): T => use(args);
  for (const { name, storage } of carried) {
    const inner = run;
    if (stores.has(name)) run = () => storage.run(stores.get(name), inner);
  }
  return run();
}

/** Only the pool's workers may have carried the name, and its store must be passed on to them. */
function learn(name: unknown): void {
  if (carried.some((each) => each.name === name)) return;
  if (typeof name !== 'string' || name.length > LONGEST_NAME) throw malformed();
  if (carried.length >= MOST_NAMES) {
    throw new RactorError(`a member passes on ${MOST_NAMES} carried names at most: put several values in one store`);
  }
  carry(name, new AsyncLocalStorage());
}
