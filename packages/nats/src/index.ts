/// <reference types="node" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />
import { provideLibrary } from '#runtime:bodies';
import * as self from './index.js';

export { RactorError } from '#runtime:errors';

provideLibrary(import.meta.url, self);
