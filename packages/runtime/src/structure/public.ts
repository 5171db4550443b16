export { select, type Selected, type SelectSource } from './select.js';
export { all, race } from './combine.js';
export { type Scope, scope } from './scope.js';
