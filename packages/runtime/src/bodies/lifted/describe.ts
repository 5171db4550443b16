// The sending side: finds the parts of its file that a body reaches, and checks that each may leave the thread.
// @lazy: only for files that the loader has changed.
import { fileURLToPath } from 'node:url';
import { IsolationError, RactorError } from '../../errors.js';
import { internText } from '../../memory/shared-text.js';
import { warn } from '../../output/streams.js';
import { identifyLibraryValue } from '../identify.js';
import type { LibraryName } from '../library.js';
import { type CopiedConstant, copyConstant, natureOf } from './constants.js';
import { type LiftedSite, originals } from './file-instance.js';
import type { LiftedFile, Part } from './format.js';

export type Given = CopiedConstant | { library: LibraryName };

export interface LiftedRecipe {
  /** The shared-text ids of the `LiftedFile` and of its `ModuleTable`. */
  file: number;
  table?: { id: number; bundleUrl: string };
  url: string;
  body: number;
  /** Every part to load, with its value if that is sent instead of computed. */
  parts: [part: number, given?: Given][];
  locals: LibraryName[];
}

function share(text: string): number {
  const id = internText(text, 'required');
  if (id === 0) throw new RactorError('There is no room left for the code of more bodies. Use entry() for large ones.');
  return id;
}

const identify = (value: unknown) => (Object(value) === value ? identifyLibraryValue(value as object) : undefined);

const REMEDIES = {
  state: 'Pass it as an argument, or give each worker its own with a top-level const name = perWorker(() => …).',
  local:
    'Pass a local value as an argument, or move it to the top level if it is a function, a class, a constant ' +
    'or made with perWorker().',
  early: 'Declare it before the spawn, or pass it as an argument.',
};

interface Refusal {
  name: string;
  line: number;
  why: string;
  through: Part[];
  remedy: keyof typeof REMEDIES;
}

class Reach {
  parts = new Map<number, Given | undefined>();
  readonly refusals: Refusal[] = [];
  readonly #all: Part[];

  constructor(readonly site: LiftedSite) {
    this.#all = site.instance.file.lifted.parts;
  }

  add(index: number, through: Part[]): void {
    if (this.parts.has(index)) return;
    const part = this.#all[index];
    const outcome = part.kind === 'constant' ? this.#given(index) : undefined;
    const given = outcome && 'why' in outcome ? undefined : outcome;
    this.parts.set(index, given);
    if (part.kind === 'refused') {
      this.refusals.push({ ...part, why: part.why!, through, remedy: part.local ? 'local' : 'state' });
    } else if (outcome && 'why' in outcome) this.refusals.push({ ...part, ...outcome, through });
    else if (given === undefined) for (const used of part.uses) this.add(used, [...through, part]);
  }

  /** A body may be sent instances of a class that it never names, so it takes every registration that can go along. */
  addStatements(): void {
    for (const [index, part] of this.#all.entries()) if (part.kind === 'statement') this.add(index, []);
    for (const [index, part] of this.#all.entries()) {
      if (part.kind !== 'registration') continue;
      const [parts, refused] = [new Map(this.parts), this.refusals.length];
      this.add(index, []);
      if (this.refusals.length === refused || parts.has(part.uses[0])) continue;
      this.parts = parts;
      this.refusals.length = refused;
    }
  }

  /** Undefined if the worker evaluates it again. */
  #given(index: number): Given | Pick<Refusal, 'why' | 'remedy'> | undefined {
    const { readonly, repeatable, changedAt } = this.#all[index];
    let value;
    try {
      value = this.site.instance.read(index);
    } catch {
      return { why: 'has no value yet', remedy: 'early' };
    }
    const token = identify(value);
    if (token !== undefined) return { library: token };
    const nature = natureOf(value, readonly === true);
    const isData = nature === 'data' || (changedAt === null && natureOf(value, true) === 'data');
    if (isData || typeof value === 'symbol') return copyConstant(value);
    if (nature === 'code' && repeatable) return undefined;
    let why = 'holds more than plain data';
    if (typeof value === 'function') why = 'is a function made at run time, and may hold state';
    else if (nature === 'mutable') {
      why = changedAt ? `is a mutable object (line ${changedAt} changes it)` : 'is a mutable object';
    }
    return { why, remedy: 'state' };
  }

  error(): IsolationError {
    const path = fileURLToPath(this.site.instance.file.lifted.url);
    const uses = this.refusals.map(({ name, line, why, through }) => {
      const steps = through.filter((part) => part.kind !== 'body').map((part) => part.name);
      return `"${name}" (${path}:${line})${steps.length > 0 ? ` through ${steps.join(', ')}` : ''}, which ${why}`;
    });
    const remedies = [...new Set(this.refusals.map(({ remedy }) => REMEDIES[remedy]))].join(' ');
    const body = `The body at ${path}:${this.#all[this.site.part].line}`;
    if (uses.length === 1) return new IsolationError(`${body} uses ${uses[0]}. ${remedies}`);
    return new IsolationError(
      `${body} uses ${uses.length} names that cannot follow it:\n  ${uses.join('\n  ')}\n${remedies}`,
    );
  }
}

const warnedOf = new WeakSet<object>();

function warnOfLeftOut({ url, leftOut = [] }: LiftedFile, reached: Map<number, unknown>): void {
  for (const statement of leftOut) {
    if (warnedOf.has(statement) || !statement.parts.some((part) => reached.has(part))) continue;
    warnedOf.add(statement);
    warn(
      `${fileURLToPath(url)}:${statement.line}: \`${statement.text}\` does not run in workers, where a body of this ` +
        `file uses what it sets up. Write \`${statement.remedy}\` to run it there too, or put it under ` +
        '`if (isMainThread)` if it is meant for this thread alone.',
    );
  }
}

/** Throws IsolationError. */
export function describeLifted(site: LiftedSite, body: Function, api: Function): LiftedRecipe {
  const { file, home } = site.instance;
  const reach = new Reach(site);
  const locals = (file.lifted.parts[site.part].locals ?? []).flatMap((local, position) => {
    const token = identify(site.locals[position]);
    if (token !== undefined) return token;
    reach.refusals.push({ ...local, why: 'is local to the code around the body', through: [], remedy: 'local' });
    return [];
  });
  reach.add(site.part, []);
  reach.addStatements();
  if (reach.refusals.length > 0) {
    const error = reach.error();
    Error.captureStackTrace(error, api);
    throw error;
  }
  // A body that spawns others has had the warning where its file ran.
  if (site.instance === file.original) warnOfLeftOut(file.lifted, reach.parts);
  const recipe: LiftedRecipe = {
    file: share(file.text),
    table: home.table && { id: share(home.table.text), bundleUrl: home.table.bundleUrl },
    url: home.url,
    body: site.part,
    parts: [...reach.parts].map(([part, given]) => (given ? [part, given] : [part])),
    locals,
  };
  originals.set(JSON.stringify(recipe), body);
  return recipe;
}
