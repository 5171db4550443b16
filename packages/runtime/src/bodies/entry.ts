import { isAbsolute } from 'node:path';
import { pathToFileURL } from 'node:url';
import { invalidType, show } from '../arguments.js';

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

/** Names a module's export, to be used as a body. The module is loaded by the worker that runs it. */
export function entry<F = (...args: unknown[]) => unknown>(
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
