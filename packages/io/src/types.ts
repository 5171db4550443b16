// What users see of this package.
import type { Duplex } from 'node:stream';
import type { Op, Sequence, Waitable } from '#runtime:waits';

export type Data = string | Uint8Array | IOBuffer;

export interface OpenOptions {
  /** Of the text, such as 'windows-1252' or 'shift_jis'. The default is UTF-8. A byte-order mark overrides it. */
  encoding?: string;
}

export interface ForFdOptions extends OpenOptions {
  /** By default, all that the descriptor allows. */
  mode?: string;
  /** Only a label, for `io.path` and error messages. */
  path?: string;
  /** The descriptor stays its owner's: it is never closed, and never made non-blocking. The default for 0, 1 and 2. */
  external?: boolean;
}

export interface LineOptions {
  /** '\n' by default. '' reads a paragraph, and null all that is left. */
  separator?: string | null;
  /** Cuts a line after this many bytes, or at the end of the character that is there. */
  limit?: number;
  /** Leaves out the separator; for '\n', also a CR before it. */
  chomp?: boolean;
  /** A line of more bytes is refused. The default is 64 MiB. */
  maxLineLength?: number;
}

/** What IOs and servers have in common. */
export interface Closable extends Disposable, AsyncDisposable {
  readonly closed: boolean;
  /** The descriptor's number, or -1 once it is closed. */
  readonly fd: number;
  /** Closes it for every handle: finishes writes that nobody waits for, and interrupts everything else. */
  close(): Waitable<void>;
}

/** A pipe, file, device or socket. */
export interface IO extends Closable {
  readonly path: string | undefined;
  readonly mode: string;
  /** All that is left, which may be nothing. */
  read(): Waitable<Buffer>;
  /** `length` bytes, or fewer at the end, or null if none are left. */
  read(length?: number): Waitable<Buffer | null>;
  /** What there is, up to `max` bytes, waiting only if there is nothing; null at the end. */
  readPartial(max: number): Waitable<Buffer | null>;
  /** All that is left, as text. */
  readText(): Waitable<string>;
  /** The next line, or null at the end. */
  gets(options?: LineOptions): Waitable<string | null>;
  /** Like `gets`, but throws EOFError at the end. */
  readLine(options?: LineOptions): Waitable<string>;
  lines(options?: LineOptions): Sequence<string>;
  /** Writes all of it, after earlier writes, and gives the number of bytes. Leave the bytes alone until it is done. */
  write(data: Data): Waitable<number>;
  /** Up to `length` bytes from an offset in a file, whose position stays. EOFError at the end. */
  pread(length: number, offset: number): Waitable<Buffer>;
  pwrite(data: Data, offset: number): Waitable<number>;
  waitReadable(): Waitable<void>;
  waitWritable(): Waitable<void>;
  /** After earlier writes, tells the other end that no more is coming. */
  closeWrite(): Waitable<void>;
  /** A Node stream over it. Destroying the stream closes the IO. */
  toStream(): Duplex;
}

export interface TCPSocket extends IO {}
export interface UNIXSocket extends IO {}

export interface TCPServer extends Closable {
  readonly port: number;
  accept(): Waitable<TCPSocket>;
}

export interface UNIXServer extends Closable {
  readonly path: string;
  accept(): Waitable<UNIXSocket>;
}

/** A server counts as readable when a connection is waiting. */
export type Selectable = IO | TCPServer | UNIXServer;

export interface SelectLists<R, W> {
  read?: readonly R[];
  write?: readonly W[];
}

export interface ConnectOptions {
  /** A name, or an IPv4 or IPv6 address. The default is 127.0.0.1. */
  host?: string;
  port: number;
}

export interface ListenOptions {
  /** The default is 127.0.0.1; '::' listens on every interface. */
  host?: string;
  /** The default, 0, takes a free one. */
  port?: number;
  backlog?: number;
  /** Lets several servers listen on the port. */
  reusePort?: boolean;
}

interface ClassOf<T> {
  readonly prototype: T;
  [Symbol.hasInstance](value: unknown): value is T;
}

export interface IOStatic extends ClassOf<IO> {
  pipe(): [reader: IO, writer: IO];
  /** `mode` is r, w or a, then any of +, t, b and x. */
  open(path: string | URL, mode?: string, options?: OpenOptions): Waitable<IO>;
  /** Takes over a descriptor, unless it is `external`. One that is taken over is closed even if this throws. */
  forFd(fd: number, options?: ForFdOptions): IO;
  /** Waits until at least one is ready, and gives all that are. */
  select<R extends Selectable = IO, W extends IO = IO>(lists: SelectLists<R, W>): Waitable<{ read: R[]; write: W[] }>;
}

export interface TCPSocketStatic extends ClassOf<TCPSocket> {
  connect(options: ConnectOptions): Waitable<TCPSocket>;
}

export interface TCPServerStatic extends ClassOf<TCPServer> {
  listen(options?: ListenOptions): Waitable<TCPServer>;
}

export interface UNIXSocketStatic extends ClassOf<UNIXSocket> {
  connect(path: string | URL): Waitable<UNIXSocket>;
  pair(): [UNIXSocket, UNIXSocket];
}

export interface UNIXServerStatic extends ClassOf<UNIXServer> {
  /** Closing the server removes its socket file. */
  listen(path: string | URL, options?: { backlog?: number }): Waitable<UNIXServer>;
}

type WideType = `${'u' | 's' | 'U' | 'S'}${64 | 128}`;
/** Lower case is little-endian, upper case big-endian. */
export type ValueType = 'U8' | 'S8' | `${'u' | 's' | 'U' | 'S'}${16 | 32}` | WideType | `${'f' | 'F'}${32 | 64}`;
export type ValueOf<T extends ValueType> = T extends WideType ? bigint : number;

/** Memory for I/O, every use of which is checked. */
export interface IOBuffer extends Disposable {
  readonly size: number;
  readonly external: boolean;
  readonly internal: boolean;
  readonly mapped: boolean;
  readonly shared: boolean;
  readonly readonly: boolean;
  readonly locked: boolean;
  /** False for a slice while its source is freed or too short, and for a hook's buffer once the hook has returned. */
  readonly valid: boolean;
  /** A view of the same memory. */
  slice(offset?: number, length?: number): IOBuffer;
  get<T extends ValueType>(type: T, offset: number): ValueOf<T>;
  /** Gives the offset after the value. */
  set(type: ValueType, offset: number, value: number | bigint): number;
  getString(offset?: number, length?: number, encoding?: BufferEncoding): string;
  /** Copies all of `source` in at `offset`, and gives the number of bytes. */
  copy(source: Data, offset?: number): number;
  clear(value?: number, offset?: number, length?: number): this;
  /** Keeps the content, and fills growth with zeros. On a slice it changes only the view. */
  resize(size: number): this;
  /** By size, and then by bytes. */
  compare(other: IOBuffer): -1 | 0 | 1;
  hexdump(offset?: number, length?: number): string;
  /** Gives the memory back, and leaves an empty buffer. */
  free(): void;
  /** Bars `resize`, `free` and `move` until the matching `unlock`. */
  lock(): void;
  unlock(): void;
  /** Reads at least `minLength` bytes, unless the end comes first, and at most what fits after `offset`. */
  read(io: IO, minLength: number, offset?: number): Waitable<number>;
  /** Writes at least `minLength` of the bytes after `offset`, and as many more as the system takes at once. */
  write(io: IO, minLength: number, offset?: number): Waitable<number>;
  /** `from` is the offset in the file. */
  pread(io: IO, from: number, minLength: number, offset?: number): Waitable<number>;
  pwrite(io: IO, from: number, minLength: number, offset?: number): Waitable<number>;
}

export interface MapOptions {
  /** By default, up to the file's end. */
  size?: number;
  offset?: number;
  /** READONLY, and PRIVATE for changes that do not reach the file. */
  flags?: number;
}

export interface IOBufferConstructor {
  /** Zero-filled: internal below the page size and mapped from there on, unless `flags` says which. */
  new (size: number, flags?: number): IOBuffer;
  readonly prototype: IOBuffer;
  /** Wraps bytes without a copy, or a string's UTF-8 as read-only. */
  for(source: string | ArrayBufferView | ArrayBufferLike): IOBuffer;
  /** Maps a file into memory. */
  map(io: IO, options?: MapOptions): IOBuffer;
  readonly EXTERNAL: 1;
  readonly INTERNAL: 2;
  readonly MAPPED: 4;
  readonly SHARED: 8;
  readonly LOCKED: 32;
  readonly PRIVATE: 64;
  readonly READONLY: 128;
}

type HookResult<T> = Op<T> | PromiseLike<T> | T;

/** Gives the number of bytes that it read into, or wrote from, `buffer`. `next` is the built-in operation. */
export type IoTransferHook = (
  io: IO,
  buffer: IOBuffer,
  minLength: number,
  next: (io?: IO, buffer?: IOBuffer, minLength?: number) => Waitable<number>,
) => HookResult<number>;

/** Returns when the IO may be ready. `next` is the built-in operation. */
export type IoWaitHook = (
  io: IO,
  direction: 'readable' | 'writable',
  next: (io?: IO, direction?: 'readable' | 'writable') => Waitable<void>,
) => HookResult<void>;

export interface IoHooks {
  read?: IoTransferHook;
  write?: IoTransferHook;
  wait?: IoWaitHook;
}
