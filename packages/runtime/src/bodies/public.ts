export { type Entry, entry } from './entry.js';
