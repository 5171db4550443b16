import { isAbsolute } from 'node:path';
import { pathToFileURL } from 'node:url';
import { invalidType, show } from '../errors.js';
import { shortPlace, siteKey } from './identify.js';
import { type Examined, examineInline, readSource } from './inline.js';
import { describeLifted } from './lifted/describe.js';
import { type LiftedSite, liftedSite } from './lifted/file-instance.js';
import { storeRecipe } from './recipe.js';
import type { Source } from './source.js';

declare const exported: unique symbol;

/** A module's export, named so that any worker can load it. `F` is the type of that export. */
export interface Entry<F> {
  readonly moduleUrl: string;
  readonly exportName: string;
  readonly [exported]: F;
}

/** An entry is plain data with this `kind`, so that it can be sent like any other value. */
const KIND = 'manycore.entry';

const ADVICE = "write entry(new URL('./file.js', import.meta.url)), or entry(import.meta.resolve('package'))";

/** The export of an `entry()` that is given no type: a function, or a class to serve. */
type Untyped = ((...args: unknown[]) => unknown) &
  (new (...args: unknown[]) => Record<string, (...args: unknown[]) => unknown>);

/** Names a module's export, to be used as a body. The module is loaded by the worker that runs it. */
export function entry<F = Untyped>(
  moduleUrl: string | { readonly href: string },
  exportName = 'default',
): Entry<NoInfer<F>> {
  if (typeof exportName !== 'string')
    throw invalidType(`the export name of entry() must be a string, not ${show(exportName)}`);
  return Object.freeze({ kind: KIND, moduleUrl: absoluteUrl(moduleUrl), exportName }) as unknown as Entry<F>;
}

function absoluteUrl(location: string | { readonly href: string }): string {
  if (location instanceof URL) return location.href;
  const text = typeof location === 'string' ? location : location?.href;
  if (typeof text !== 'string') throw invalidType(`entry() takes a module's URL, not ${show(location)}: ${ADVICE}`);
  if (isAbsolute(text)) return pathToFileURL(text).href;
  if (URL.canParse(text)) return text;
  throw invalidType(
    `entry() takes an absolute URL or path, since a worker cannot tell what ${show(text)} is relative to: ${ADVICE}`,
  );
}

export function isEntry(value: unknown): value is Entry<unknown> {
  const { kind, moduleUrl, exportName } = (value ?? {}) as Record<string, unknown>;
  return kind === KIND && typeof moduleUrl === 'string' && typeof exportName === 'string';
}

// Gives a body the id by which any thread can load it. All but the first few uses of a body are answered from caches.

export interface BodyRef {
  /** The id of the body's recipe in the shared text table. */
  readonly id: number;
  /** The function's or export's name; empty if it has none. */
  readonly name: string;
  /** Its name, or else `file:line`. */
  readonly label: string;
}

/**
 * The same text can mean different things in different closures, and only the inspector can tell. A call site is
 * believed once this many of its closures in a row have turned out the same, and never after two have differed.
 */
const PROBATION = 8;

interface Site {
  ref: BodyRef;
  agreed: number;
}

interface KnownText {
  text: string;
  source: Source;
  /** Set if the text has no outer names, and so means the same everywhere. */
  ref: BodyRef | undefined;
  examined?: Examined;
  sites: Map<string, Site>;
  /** The frames that identify a call site. More than one when the call is made through a wrapper in another file. */
  depth: number;
}

const byObject = new WeakMap<object, BodyRef>();
/** Spawns in a row mostly have the same. An entry holds nothing of the program's. */
const lastEntry = { body: {} as unknown, ref: null as unknown as BodyRef };
const byText = new Map<string, KnownText>();
const byExport = new Map<string, BodyRef>();
let latest: KnownText | undefined;

const textOf = Function.prototype.toString;

/** `api` is the public function that the user called; its caller is the spawn site. */
export function describeBody(body: unknown, api: Function): BodyRef {
  if (body === lastEntry.body) return lastEntry.ref;
  const lifted = liftedSite(body);
  if (lifted !== undefined) return (lifted.ref ??= describeLiftedSite(lifted, body as Function, api));
  const known = byObject.get(body as object);
  if (known !== undefined) {
    if (typeof body === 'object') {
      lastEntry.body = body;
      lastEntry.ref = known;
    }
    return known;
  }
  if (typeof body === 'function') return describeFunction(body, api);
  if (isEntry(body)) return remember(body, describeEntry(body));
  throw notABody(body);
}

function describeLiftedSite(site: LiftedSite, body: Function, api: Function): BodyRef {
  const { url, parts } = site.instance.file.lifted;
  const name = nameOf(body);
  return {
    id: storeRecipe(describeLifted(site, body, api)),
    name,
    label: name || shortPlace(url, parts[site.part].line),
  };
}

function remember(body: object, ref: BodyRef): BodyRef {
  byObject.set(body, ref);
  return ref;
}

function describeEntry({ moduleUrl, exportName }: Entry<unknown>): BodyRef {
  const key = `${exportName}\n${moduleUrl}`;
  let ref = byExport.get(key);
  if (!ref) {
    const name =
      exportName === 'default' ? (/([^/]*?)(\.\w+)?([?#].*)?$/.exec(moduleUrl.slice(-200))?.[1] ?? '') : exportName;
    byExport.set(key, (ref = { id: storeRecipe({ moduleUrl, exportName }), name, label: name || exportName }));
  }
  return ref;
}

function describeFunction(body: Function, api: Function): BodyRef {
  const text = textOf.call(body);
  // Comparing with the last text is cheaper than hashing this one.
  const known = latest?.text === text ? latest : (latest = byText.get(text) ?? learnText(body, text));
  const name = nameOf(body);
  if (known.ref?.name === name) return known.ref;

  if (known.source.names.size === 0) {
    const { id, where } = (known.examined ??= examineInline(body, name, known.source, api));
    return (known.ref = { id, name, label: name || where });
  }
  const key = siteKey(api, known.depth);
  const site = known.sites.get(key);
  if (site !== undefined && site.agreed >= PROBATION && site.ref.name === name) return site.ref;

  try {
    const { id, depth, where } = examineInline(body, name, known.source, api);
    const ref = { id, name, label: name || where };
    known.depth = Math.max(known.depth, depth);
    if (site) site.agreed = site.ref.id === id ? site.agreed + 1 : -Infinity;
    else if (key !== '') known.sites.set(key, { ref, agreed: 1 });
    return remember(body, ref);
  } catch (error) {
    known.sites.set(key, { ref: { id: 0, name, label: name }, agreed: -Infinity });
    throw error;
  }
}

function learnText(body: Function, text: string): KnownText {
  const source = readSource(text);
  if (!source) {
    throw invalidType(
      `a body travels to its thread as source text, and ${show(body)} has none that stands alone, as with any bound or ` +
        'built-in function. Write a function that calls it, and pass what it needs as arguments.',
    );
  }
  const known = { text, source, ref: undefined, sites: new Map(), depth: 1 };
  byText.set(text, known);
  return known;
}

function nameOf(body: Function): string {
  const name: unknown = body.name;
  return typeof name === 'string' ? name : '';
}

function notABody(value: unknown): TypeError {
  const { next, then } = (value ?? {}) as { next?: unknown; then?: unknown };
  let remedy = 'pass a function, or entry(url) for one in a module';
  if (typeof value === 'string' || value instanceof URL) remedy = 'to run a module, pass entry(url)';
  else if (typeof next === 'function' || typeof then === 'function') {
    remedy = 'pass the function and its arguments, as in spawn(f, x), and do not call it as in spawn(f(x))';
  }
  return invalidType(
    `a body must be a function or an entry, not ${show(value instanceof URL ? value.href : value)}: ${remedy}`,
  );
}
