import './lifted/index.js';

export { type Entry, entry } from './entry.js';
