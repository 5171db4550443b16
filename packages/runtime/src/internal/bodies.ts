// All that other packages may use of bodies/.
export { type BodyRef, describeBody, type Entry, isEntry } from '../bodies/describe.js';
export { describeProvided, provideFunctions, provideLibrary, provideOnDemand } from '../bodies/library.js';
export { carriedWorker } from '../bodies/lifted/carried.js';
export type { CarriedModule, KnownModules, LiftedFile, ModuleTable, Part } from '../bodies/lifted/format.js';
export type { Runner, RunnerHost } from '../bodies/lifted/format.js';
export { REGISTERED } from '../bodies/lifted/imports.js';
export { loadBody } from '../bodies/load.js';
export { moduleOfBody } from '../bodies/recipe.js';
export { installedFile } from '../settings/installed.js';
