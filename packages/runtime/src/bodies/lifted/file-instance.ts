import type { BodyRef } from '../describe.js';
import { callerUrl } from './carried.js';
import type { LiftedFile } from './format.js';
import { type Home, homeOf, homes } from './imports.js';

/** One place where a file passes a body to the library. */
export interface LiftedSite {
  readonly instance: FileInstance;
  readonly part: number;
  /** The values of the names that the body takes from the functions around it. */
  locals: unknown[];
  ref?: BodyRef;
}

/** What all evaluations of one file in this thread share, so that each of its classes exists once. */
export interface SharedFile {
  readonly text: string;
  readonly lifted: LiftedFile;
  /** By part: what lifted code has evaluated. */
  readonly evaluated: Map<number, unknown>;
  /** By number: the results of the `perWorker` calls that lifted code has made. */
  readonly perWorker: Map<number, unknown>;
  /** The module itself, if this thread has loaded it. */
  original?: FileInstance;
}

const files = new Map<string, SharedFile>();
/** Shared by all copies of the library in this thread: only one of them is the global that transformed code calls. */
const sites = ((globalThis as Record<symbol, WeakMap<object, LiftedSite>>)[Symbol.for('manycore:sites')] ??=
  new WeakMap());

export function sharedFile(text: string): SharedFile {
  let file = files.get(text);
  if (file === undefined)
    files.set(text, (file = { text, lifted: JSON.parse(text), evaluated: new Map(), perWorker: new Map() }));
  return file;
}

/** One evaluation of a file, whole or lifted. Transformed code holds it as `__lifted`. */
export class FileInstance {
  readonly #sites: LiftedSite[] = [];
  /** As `SharedFile.perWorker`, for the calls of the module itself. */
  readonly #perWorker = new Map<number, unknown>();

  constructor(
    readonly file: SharedFile,
    readonly home: Home,
    /** The current value of a top-level name. Throws if there is none yet. */
    readonly read: (part: number) => unknown,
  ) {}

  /** Wraps each body at its spawn site. */
  mark<T>(part: number, body: T, locals?: (() => unknown)[]): T {
    if (typeof body !== 'function') return body;
    const site = (this.#sites[part] ??= { instance: this, part, locals: [] });
    if (locals !== undefined) {
      const values = locals.map(valueIfInitialised);
      if (values.some((value, position) => value !== site.locals[position])) site.ref = undefined;
      site.locals = values;
    }
    sites.set(body, site);
    return body;
  }

  /** Wraps each `perWorker` call, so that the module and all its bodies make it once between them. */
  perWorker(id: number, isAwaited: boolean, call: () => unknown): unknown {
    const { original, perWorker: lifted } = this.file;
    const own = original && original.#perWorker;
    if (own?.has(id)) return own.get(id);
    if (lifted.has(id)) return lifted.get(id);
    const results = original === this ? own! : lifted;
    const result = isAwaited ? Promise.resolve(call()) : call();
    results.set(id, result);
    // Its failure fails the load, and the next load tries again.
    if (isAwaited) (result as Promise<unknown>).catch(() => results.delete(id));
    return result;
  }

  /** Follows each class declaration: if lifted code made this class first, the module takes that one. */
  adopt(part: number, Class: unknown): unknown {
    return this.file.evaluated.get(part) ?? Class;
  }
}

function valueIfInitialised(read: () => unknown): unknown {
  try {
    return read();
  } catch {
    return undefined;
  }
}

/** The first statement of a transformed module. `readers` gives its top-level names by part. */
export function openFile(text: string, readers: Record<number, () => unknown>, table?: string): FileInstance {
  const file = sharedFile(text);
  const { url } = file.lifted;
  const home = table ? homeOf(url, { text: table, bundleUrl: callerUrl(openFile) }) : (homes.get(url) ?? { url });
  return (file.original = new FileInstance(file, home, (part) => readers[part]()));
}

export const liftedSite = (body: unknown): LiftedSite | undefined => sites.get(body as object);

/** Whether the loader or the plugin has been at work on a file of this thread. */
export const hasLiftedFiles = (): boolean => files.size > 0;

/** A body that was not lifted may hold a spawn site that was. It then finds this in its closure, and needs only `mark`. */
export const isLiftedFile = (value: unknown): boolean => value instanceof FileInstance;

/** By the JSON of their recipe: bodies that this thread need not load, because it has the original. */
export const originals = new Map<string, Function>();
