/// <reference types="node" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />
import { provideLibrary } from '#runtime:bodies';
import { boot } from './boot.js';
import { IO as IOClass } from './handles/io.js';
import { IOBuffer as IOBufferClass } from './handles/io-buffer.js';
import * as sockets from './handles/sockets.js';
import * as self from './index.js';
import type * as api from './types.js';

export { withIoScheduler } from './handles/with-io-scheduler.js';
export type {
  ConnectOptions,
  ForFdOptions,
  IoHooks,
  IoTransferHook,
  IoWaitHook,
  LineOptions,
  ListenOptions,
  MapOptions,
  OpenOptions,
  ValueType,
} from './types.js';
export { EOFError, IOError } from './errors.js';

export type IO = api.IO;
export type IOBuffer = api.IOBuffer;
export type TCPServer = api.TCPServer;
export type TCPSocket = api.TCPSocket;
export type UNIXServer = api.UNIXServer;
export type UNIXSocket = api.UNIXSocket;

export const IO = IOClass as unknown as api.IOStatic;
export const IOBuffer: api.IOBufferConstructor = IOBufferClass;
export const TCPServer = sockets.TCPServer as unknown as api.TCPServerStatic;
export const TCPSocket = sockets.TCPSocket as unknown as api.TCPSocketStatic;
export const UNIXServer = sockets.UNIXServer as unknown as api.UNIXServerStatic;
export const UNIXSocket = sockets.UNIXSocket as unknown as api.UNIXSocketStatic;

boot();
provideLibrary(import.meta.url, self);
