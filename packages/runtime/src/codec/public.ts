import './share-links.js';

export { registerClass } from './classes.js';
export { move } from './move.js';
export { isShareable, makeShareable } from './shareable.js';
