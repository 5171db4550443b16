// All that other packages may use of this one, as '#loader'. Users never see it.
export { findSource, needsCompiling } from './files.js';
