// A call's detail says what the actor is to do: the interned name of a method, or one of the commands.
import { internText, readText } from '#runtime:calls';

export const enum Command {
  /** The table of interned text is full, so the method's name is the last argument. */
  NamedInArguments = 0,
  Stop = -1,
  /** Its argument says whether `onStop` is better than a snapshot. It gives `{ state }`, or null. */
  HandOut = -2,
  /** Its argument is a snapshot. */
  HandIn = -3,
}

/** An actor's life methods, and the names by which other code asks what a value is, such as a promise. */
const NOT_ON_PROXIES = new Set([
  'onStart',
  'onStop',
  'snapshot',
  'restore',
  'then',
  'toJSON',
  'asymmetricMatch',
  '$$typeof',
]);

export const isCallable = (name: string): boolean => !NOT_ON_PROXIES.has(name) && !(name in Object.prototype);

/** Longer names may come from the network, and are not worth keeping. */
const LONGEST_INTERNED = 128;

const names = new Map<number, string>();

export const detailOf = (method: string): number =>
  method.length > LONGEST_INTERNED ? Command.NamedInArguments : internText(method, 'optional');

export function methodOf(detail: number): string {
  let name = names.get(detail);
  if (name === undefined) names.set(detail, (name = readText(detail)));
  return name;
}
