import { provideLibrary } from '#runtime:bodies';
import * as self from './manycore.js';

export * from '#runtime/index';
export * from './index.js';

provideLibrary(import.meta.url, self);
