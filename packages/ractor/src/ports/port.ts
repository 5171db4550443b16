import type { Sequence, Waitable } from '#runtime';
import { PortHandle, type PortOptions } from './port-handle.js';

/** A queue of messages between Ractors. Anyone may send to it; only its creator receives or closes. */
export interface Port<T = unknown> extends Disposable {
  /** Sends a copy, and never waits. Throws `PortFullError` when it is full and `ClosedError` when it is closed. */
  send(message: T): void;
  /** Sends when there is room. The message is copied then, so leave it alone until the call is over. */
  put(message: T): Waitable<void>;
  /** For any sender: closes the port after that sender's earlier messages. */
  end(): void;
  /** The next message. A closed port gives what it has left, then throws `ClosedError`. */
  receive(): Waitable<T>;
  /** Like `receive`, but gives undefined instead of waiting. */
  tryReceive(): T | undefined;
  close(): void;
  readonly closed: boolean;
  [Symbol.asyncIterator](): Sequence<T>;
}

export interface PortConstructor {
  new <T = unknown>(options?: PortOptions): Port<T>;
  readonly prototype: Port;
}

export const Port: PortConstructor = Object.defineProperty(PortHandle, 'name', { value: 'Port' });
