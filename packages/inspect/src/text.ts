// Names come from the program, and may hold anything. Here they are made plain text for each place that shows them.

const LONGEST_NAME = 200;

/** Control characters, line separators and the marks that reorder text. */
const UNPRINTABLE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

const asEscape = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;

/** Text that a terminal shows and does not obey. */
export const printable = (text: string): string => text.replace(UNPRINTABLE, asEscape);

/** JSON on one line, which is also safe to print and to put in an HTML script element. */
export const toJson = (value: unknown): string => printable(JSON.stringify(value)).replaceAll('<', asEscape('<'));

export const shorten = (text: string, length = LONGEST_NAME): string =>
  text.length > length ? `${text.slice(0, length - 1).toWellFormed()}…` : text;

/** A thread or Ractor, as a profile refers to it. */
export interface Named {
  id: number;
  name?: string;
}

/** A thread's name can be assigned anything, and an observer must not throw. */
export const named = ({ id, name }: { id: number; name?: unknown }): Named =>
  typeof name === 'string' ? { id, name } : { id };

export function label(kind: 'Thread' | 'Ractor', { id, name }: Named): string {
  return `${kind} #${id}${typeof name === 'string' ? ` "${shorten(name)}"` : ''}`;
}

export const threadLabel = (thread: Named, ractor: Named): string =>
  `${label('Thread', thread)} of ${label('Ractor', ractor)}`;

/** What calls are counted under: a `'pool'` and its name, a `'method'` as `Class.method`, an `'actor'` likewise, or a `'callback'`. */
export interface CallLabel {
  kind: string;
  name: string;
}

export const callLabel = ({ kind, name }: CallLabel): string => (kind === 'method' ? name : `${kind} ${name}`);

export interface ActorLabel {
  className: string;
  /** The name of its `Actors`, which by default is that of the class. */
  name: string;
  key: string;
}

export const actorLabel = ({ className, name, key }: ActorLabel): string =>
  `${name === className ? '' : `${name}: `}${className}(${key})`;

/** As `ractor.worker` has it: the main thread is -1, unless it is one of the N workers. */
export type WorkerId = number;

export const MAIN_THREAD = -1;

export const workerLabel = (id: WorkerId): string => (id === MAIN_THREAD ? 'main thread' : `worker ${id}`);
