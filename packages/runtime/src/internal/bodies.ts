// All that other packages may use of bodies/.
export { type BodyRef, describeBody, type Entry } from '../bodies/describe.js';
export { describeProvided, provideFunctions, provideLibrary } from '../bodies/library.js';
export { type KnownModules, type LiftedFile, type ModuleTable, type Part } from '../bodies/lifted/format.js';
export { REGISTERED } from '../bodies/lifted/imports.js';
export { loadBody } from '../bodies/load.js';
