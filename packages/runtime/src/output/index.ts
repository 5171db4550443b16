export { releaseOutputOf } from './descriptors.js';
export { flushOutput } from './lines.js';
export { identifyWritersBy, redirectOutput, shareMainOutput, warn } from './streams.js';
