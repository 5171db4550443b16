export { select, type Selected, type SelectSource } from './select.js';
