// How a thread that the library starts learns who it is. `workerData` is the user's, so this goes as environment data.
//
// Threads that the new one starts inherit that too, and any copy of the library may load there first. So the data names
// the thread that it is for, and a file of the copy that it is for.
import { getEnvironmentData, setEnvironmentData, threadId } from 'node:worker_threads';
import { RactorError } from '../errors.js';

const BOOT_KEY = 'manycore:boot';

export interface BootData {
  regions: Record<string, SharedArrayBuffer>;
  /** The node that this thread is. A native thread gets the node whose pool it belongs to. */
  node: number;
  /** True for the native threads behind `blocking()`, which have no links and host no Ractors. */
  native: boolean;
  /** A native thread's id: see os-threads.ts. */
  osThread?: number;
}

interface Envelope {
  data: BootData;
  file: string;
  argv: string[];
  /** One word: the thread's id, or 0 until its parent knows it. */
  addressee: Int32Array;
}

/** `start` makes one Worker, which will run the library's `file`, and gives its `threadId`. */
export function handOverBootData<Data extends BootData>(data: Data, file: URL, start: () => number): void {
  if ((process as { permission?: { has(scope: string): boolean } }).permission?.has('worker') === false) {
    throw new RactorError("Node's permission model forbids worker threads: run with --allow-worker");
  }
  const addressee = new Int32Array(new SharedArrayBuffer(4));
  const inherited = getEnvironmentData(BOOT_KEY);
  setEnvironmentData(BOOT_KEY, { data, file: file.href, argv: process.argv, addressee } satisfies Envelope);
  try {
    Atomics.store(addressee, 0, start());
  } finally {
    Atomics.compareExchange(addressee, 0, 0, -1);
    Atomics.notify(addressee, 0);
    setEnvironmentData(BOOT_KEY, inherited);
  }
}

/** In a bundle, every module has the bundle's URL. */
const home = String(import.meta.url).replace(/runtime\/memory\/boot-data\.js$/, '');

function claim(): BootData | undefined {
  const envelope = getEnvironmentData(BOOT_KEY) as Envelope | undefined;
  // Code that a bundle carries has no file.
  if (!envelope?.file.startsWith(home) && !envelope?.file.startsWith('data:')) return undefined;
  Atomics.wait(envelope.addressee, 0, 0);
  if (envelope.addressee[0] !== threadId) return undefined;
  setEnvironmentData(BOOT_KEY, undefined as never);
  process.argv.splice(0, Infinity, ...envelope.argv);
  return envelope.data;
}

/** Undefined on the thread where the program loaded this copy of the library. */
export const claimedBootData = claim();
