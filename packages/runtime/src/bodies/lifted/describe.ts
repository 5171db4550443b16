// The sending side: finds the parts of its file that a body reaches, and checks that each may leave the thread.
import { fileURLToPath } from 'node:url';
import { IsolationError, RactorError } from '../../errors.js';
import { internText } from '../../memory/shared-text.js';
import { identifyLibraryValue } from '../identify.js';
import type { LibraryName } from '../library.js';
import { type CopiedConstant, copyConstant, natureOf } from './constants.js';
import type { LiftedSite } from './file-instance.js';
import type { Part } from './format.js';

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

/** By the JSON of their recipe: bodies that this thread need not load, because it has the original. */
export const originals = new Map<string, Function>();

function share(text: string): number {
  const id = internText(text, 'required');
  if (id === 0) throw new RactorError('There is no room left for the code of more bodies. Use entry() for large ones.');
  return id;
}

const identify = (value: unknown) => (Object(value) === value ? identifyLibraryValue(value as object) : undefined);

class Reach {
  parts = new Map<number, Given | undefined>();
  readonly #all: Part[];

  constructor(readonly site: LiftedSite) {
    this.#all = site.instance.file.lifted.parts;
  }

  add(index: number, through: Part[]): void {
    if (this.parts.has(index)) return;
    const part = this.#all[index];
    if (part.kind === 'refused') throw this.refusal(part, part.why!, through);
    const given = part.kind === 'constant' ? this.#given(index, through) : undefined;
    this.parts.set(index, given);
    if (given === undefined) for (const used of part.uses) this.add(used, [...through, part]);
  }

  /** A body may be sent instances of a class that it never names, so it takes every registration that can go along. */
  addRegistrations(): void {
    for (const [index, part] of this.#all.entries()) {
      if (part.kind !== 'registration') continue;
      const before = new Map(this.parts);
      try {
        this.add(index, []);
      } catch (error) {
        if (!(error instanceof IsolationError) || before.has(part.uses[0])) throw error;
        this.parts = before;
      }
    }
  }

  #given(index: number, through: Part[]): Given | undefined {
    const part = this.#all[index];
    let value;
    try {
      value = this.site.instance.read(index);
    } catch {
      throw this.refusal(part, 'has no value yet', through, 'Declare it before the spawn, or pass it as an argument.');
    }
    const token = identify(value);
    if (token !== undefined) return { library: token };
    const nature = natureOf(value, part.readonly === true);
    if (nature === 'data' || typeof value === 'symbol') return copyConstant(value);
    if (nature === 'code' && part.repeatable) return undefined;
    if (typeof value === 'function') {
      const remedy =
        'Write it as a function declaration or import it from a module, and pass any state as an argument.';
      throw this.refusal(part, 'is a function made at run time, which may hold state', through, remedy);
    }
    const why = nature === 'mutable' ? 'is a mutable object' : 'holds more than plain data';
    throw this.refusal(
      part,
      why,
      through,
      'Pass it as an argument, or freeze it with makeShareable if it holds only plain objects and arrays.',
    );
  }

  refusal(
    { name, line }: { name: string; line: number },
    why: string,
    through: Part[],
    remedy = 'Pass it as an argument.',
  ): IsolationError {
    const path = fileURLToPath(this.site.instance.file.lifted.url);
    const steps = through.filter((part) => part.kind !== 'body').map((part) => part.name);
    const route = steps.length > 0 ? ` through ${steps.join(', ')}` : '';
    const body = `The body at ${path}:${this.#all[this.site.part].line}`;
    return new IsolationError(`${body} uses "${name}" (${path}:${line})${route}, which ${why}. ${remedy}`);
  }
}

/** Throws IsolationError. */
export function describeLifted(site: LiftedSite, body: Function): LiftedRecipe {
  const { file, home } = site.instance;
  const reach = new Reach(site);
  const locals = (file.lifted.parts[site.part].locals ?? []).map((local, position) => {
    const token = identify(site.locals[position]);
    if (token !== undefined) return token;
    const remedy = 'Pass it as an argument, or move it to the top level if it is a function, a class or a constant.';
    throw reach.refusal(local, 'is local to the code around the body', [], remedy);
  });
  reach.add(site.part, []);
  reach.addRegistrations();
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
