export { type BodyRef, describeBody } from './describe.js';
export { type Entry, isEntry } from './entry.js';
export { provideLibrary } from './library.js';
export { loadBody } from './load.js';
