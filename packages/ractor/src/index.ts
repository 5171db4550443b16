/// <reference types="node" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />
import { provideLibrary } from '#runtime:bodies';
import { boot } from './boot.js';
import * as self from './index.js';

export { isShareable, makeShareable, move, registerClass } from '#runtime:codec';
export { Actors } from './actors/actors.js';
export type { ActorsOptions } from './actors/options.js';
export { Ractor, type RactorSpawner } from './api.js';
export type { Notice } from './ractor/types.js';
export type { PoolOptions } from './pool/options.js';
export { Pool } from './pool/pool.js';
export { Port, type PortOptions } from './port/port.js';
export type { RactorOptions } from './ractor/spawn.js';
export { RemoteError } from './ractor/outcome.js';
export { type Callback, callback } from './serve/callback.js';
export type { Served } from './serve/serve.js';

boot();
provideLibrary(import.meta.url, self);
