/// <reference types="node" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />
import { provideLibrary } from '#runtime/bodies/library';
import * as self from './index.js';

export { isShareable, makeShareable, move, registerClass } from '#runtime/codec/public';
export { type Notice, Ractor, type RactorSpawner } from './ractors/ractor.js';
export { Pool, type PoolOptions } from './pool/pool.js';
export { Port } from './ports/port.js';
export type { PortOptions } from './ports/port-handle.js';
export type { RactorOptions } from './ractors/options.js';
export { RemoteError } from './ractors/remote-error.js';
export { type Callback, callback } from './serve/callback.js';
export type { Served } from './serve/serve.js';

provideLibrary(import.meta.url, self);
