export { config, configure, description } from './configure.js';
export type { Config } from './values.js';
