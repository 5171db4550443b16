export { observe } from './observe.js';
export { report } from './report.js';
