// Each is loaded on first use, and synchronously, as hooks must be.
import { createRequire } from 'node:module';

export const dependencyHooks = { around: <T>(require: () => T): T => require() };

const require = createRequire(import.meta.url);
const load = (specifier: string) => dependencyHooks.around(() => require(specifier));

export const compiler = (): typeof import('./compile.js') => load('./compile.js');
export const helpers = (): typeof import('./helpers.js') => load('./helpers.js');
export const getTsconfig = (): typeof import('get-tsconfig') => load('get-tsconfig');
export const moduleFormat = (): typeof import('./syntax/module-format.js') => load('./syntax/module-format.js');
export const oxcTransform = (): typeof import('oxc-transform') => load('oxc-transform');
export const remapping = (): typeof import('@jridgewell/remapping').default => load('@jridgewell/remapping');
export const transformer = (): typeof import('./transform.js') => load('./transform.js');
