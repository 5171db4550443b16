// How a caller finds the port behind a Ractor's `endpoint()`, without a message to its default port. Either may come first.
import type { PortHandle } from '../port/port.js';
import type { RactorHandle } from '../ractor/ractor-handle.js';

export interface Caller {
  /** What its messages begin with. No other caller in the process has it. */
  key: number;
  ractor: RactorHandle;
  port: PortHandle;
}

type Welcome = (caller: Caller) => PortHandle;

/** Both are by the id of the Ractor that is called. */
const hosts = new Map<number, Welcome>();
const early = new Map<number, ((welcome: Welcome) => void)[]>();

/** Runs on the host's node. Gives null if the host ends without opening. */
export function meet({ host, caller }: { host: RactorHandle; caller: Caller }): Promise<PortHandle | null> {
  return new Promise((resolve) => {
    const welcome = hosts.get(host.id);
    if (welcome !== undefined) return resolve(welcome(caller));
    const waiting = early.get(host.id) ?? [];
    early.set(host.id, waiting);
    const unwatch = host.onEnd(() => {
      early.delete(host.id);
      resolve(null);
    });
    waiting.push((welcome) => {
      unwatch();
      resolve(welcome(caller));
    });
  });
}

/** The result closes it. */
export function openToCallers(id: number, welcome: Welcome): () => void {
  hosts.set(id, welcome);
  for (const admit of early.get(id) ?? []) admit(welcome);
  early.delete(id);
  return () => void hosts.delete(id);
}
