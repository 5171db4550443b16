// Bodies that the loader or the bundler plugin has lifted out of their file.
import { safepoints } from '../../scheduler/safepoint.js';
import { openFile, sites, type LiftedSite } from './file-instance.js';
import { usingCtx } from './imports.js';

export { describeLifted, type LiftedRecipe } from './describe.js';
export type { LiftedSite } from './file-instance.js';
export { loadLifted } from './load.js';

export const liftedSite = (body: unknown): LiftedSite | undefined => sites.get(body as object);

// Transformed code calls a global: it needs no export, and means the same in a bundle or in a function sent as text.
Object.defineProperty(globalThis, '__manycore', { value: { openFile, usingCtx, ...safepoints }, configurable: true });
