export { SourceSequence, Take } from './take.js';
