// What this package knows of Comlink's messages. A request has an `id` and a `type`, and its answer has the same `id`.
import { MessagePort, type Transferable } from 'node:worker_threads';
import { move, pack, type Packet } from '#runtime:codec';
import { ClosedError, UnsendableError } from '#runtime/index';

interface WireValue {
  type?: unknown;
  name?: unknown;
  value?: unknown;
}

export interface WireMessage extends WireValue {
  id?: unknown;
  argumentList?: WireValue[];
}

const REQUESTS = new Set<unknown>(['GET', 'SET', 'APPLY', 'CONSTRUCT', 'ENDPOINT', 'RELEASE']);

export const isRequest = (message: WireMessage | undefined): boolean => REQUESTS.has(message?.type);

/** The answer that makes Comlink throw `error` itself, with its class. */
export const rejectionOf = (id: unknown, error: unknown): WireMessage => ({
  id,
  type: 'HANDLER',
  name: 'throw',
  value: { isError: false, value: error },
});

/** Packs what `postMessage` would take: it transfers what is listed, and makes plain objects of unknown classes. */
export function packMessage(key: number, message: unknown, transfer: readonly unknown[] | undefined): Packet {
  if (!transfer?.length) {
    try {
      return pack([key, message]);
    } catch (error) {
      if (!(error instanceof UnsendableError)) throw error;
    }
  }
  const [copy, taken] = structuredClone([message, transfer ?? []] as const, { transfer: transfer as Transferable[] });
  return pack([key, copy, taken.map(move)]);
}

/**
 * The MessagePorts that Comlink makes for `proxy()` and `new`. A Worker's end would close them. A Ractor's worker goes on,
 * so here they are closed with the endpoint that they came through, and their calls fail as its own do.
 */
export class ProxyPorts {
  private readonly ports = new Set<MessagePort>();
  private failure: { error: unknown } | null = null;

  constructor(private readonly owner: { readonly ended: boolean }) {}

  get isEmpty(): boolean {
    return this.ports.size === 0;
  }

  /** Call it before Comlink sees the message. */
  adoptFrom(message: WireMessage | undefined): void {
    if (message?.id === undefined) return;
    this.adopt(message.type === 'SET' ? (message.value as WireValue) : message);
    if (Array.isArray(message.argumentList)) for (const argument of message.argumentList) this.adopt(argument);
  }

  private adopt(wire: WireValue | undefined): void {
    const port = wire?.name === 'proxy' ? wire.value : undefined;
    if (!(port instanceof MessagePort)) return;
    const pending = new Set<unknown>();
    const post = port.postMessage.bind(port);
    const reject = (id: unknown): void => {
      // Nobody is left to handle it.
      if (this.owner.ended) return;
      const error = this.failure?.error ?? new ClosedError('the other end of this Comlink proxy has gone');
      (port as unknown as EventTarget).dispatchEvent(new MessageEvent('message', { data: rejectionOf(id, error) }));
    };
    port.postMessage = (message: WireMessage, transfer) => {
      if (!this.ports.has(port)) return queueMicrotask(() => reject(message.id));
      post(message, transfer);
      pending.add(message.id);
    };
    port.on('message', (message: WireMessage) => {
      pending.delete(message?.id);
      this.adoptFrom(message);
    });
    port.once('close', () => {
      this.ports.delete(port);
      pending.forEach(reject);
    });
    this.ports.add(port);
  }

  close(error: unknown): void {
    this.failure = { error };
    for (const port of this.ports) port.close();
  }
}
