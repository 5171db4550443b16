// The IsolationError of an inline body: all that it may not use, and only the remedies that would work for it.
import { existsSync } from 'node:fs';
import { getEnvironmentData } from 'node:worker_threads';
import { IsolationError } from '../errors.js';
import { describeSite } from './identify.js';
import { hasLiftedFiles } from './lifted/file-instance.js';
import { REGISTERED } from './lifted/imports.js';
import { pathOf } from './modules.js';

export interface Refusal {
  /** As the user wrote it. */
  name: string;
  /** `lowered` is a part of the body that a compiler has moved out of it. */
  reason: 'variable' | 'code' | 'undeclared' | 'keyword' | 'lowered';
  /** False if it certainly is not declared at the top level of its file. */
  mayBeTopLevel?: boolean;
}

const REMEDIES: Record<Refusal['reason'], (names: string) => string> = {
  variable: (names) => `Pass ${names} as an argument.`,
  code: (names) =>
    `Define or \`await import()\` ${names} inside the body, or move the body to a module and use entry().`,
  undeclared: (names) =>
    `Declare ${names} in the body or, for a global that only the worker has, go through globalThis.`,
  keyword: (names) => `Pass what it needs of ${names} as arguments.`,
  lowered: (names) =>
    `A compiler has moved a part of the body out to ${names}: compile for ES2022 or later ` +
    "(with Babel, targets: { node: 'current' }), or move the body to a module and use entry().",
};

/** How to get the body lifted, or undefined if nothing would lift it. */
function wayToLift(body: Function, fileUrl: string): string | undefined {
  // The loader sees neither packages, generated code, nor what a test runner such as Jest runs in a sandbox.
  const path = pathOf(fileUrl);
  if (/[\\/]node_modules[\\/]/.test(path) || !existsSync(path) || !(body instanceof Function)) return undefined;
  if (getEnvironmentData(REGISTERED) || hasLiftedFiles()) {
    return 'write the body in the call that starts it, or name a top-level function of the same file there';
  }
  return '__vitest_worker__' in globalThis ? 'add the plugin manycore.vite()' : 'run with --import manycore/register';
}

export function notIsolated(refusals: Refusal[], body: Function, fileUrl: string, api: Function): IsolationError {
  const list = (some: Refusal[]) => [...new Set(some.map(({ name }) => `\`${name}\``))].join(', ');
  const remedies = Object.entries(REMEDIES).flatMap(([reason, remedy]) => {
    const affected = refusals.filter((refusal) => refusal.reason === reason);
    return affected.length > 0 ? remedy(list(affected)) : [];
  });
  const way = refusals.some((refusal) => refusal.mayBeTopLevel) && wayToLift(body, fileUrl);
  if (way) {
    remedies.push(
      `Or ${way}: it may then use its file's imports and top-level functions and constants, ` +
        'and a cache or client that is declared there as `const name = perWorker(() => …)`.',
    );
  }
  const noun = refusals.length > 1 ? 'names' : 'name';
  const error = new IsolationError(
    `the body given at ${describeSite(api)} uses the outer ${noun} ${list(refusals)}, ` +
      `which cannot follow it to another thread. ${remedies.join(' ')}`,
  );
  Error.captureStackTrace(error, api);
  return error;
}
