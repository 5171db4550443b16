// A node's hold on one native thread.
//
// Each thread has a piscina to itself. A pool of several hands a task to a new thread only after a turn of the
// caller's event loop, and replaces a cancelled thread while that one may still be running native code.
import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
import { SHARE_ENV, type Transferable, type Worker } from 'node:worker_threads';
import type { Piscina } from 'piscina';
import { addressPostable } from '../codec/postable.js';
import { handOverBootData } from '../memory/boot-data.js';
import { selfNode } from '../memory/nodes.js';
import { gateOfNative } from '../memory/os-threads.js';
import { allRegions, limitsToFit, noteBooting } from '../memory/regions.js';
import { releaseOutputOf, shareMainOutput } from '../output/streams.js';
import { clearTimeout, setTimeout } from '../real-timers.js';
import { settings } from '../settings/values.js';
import { installedFile } from '../settings/installed.js';
import { type Job, type NativeRequest, Relay, type Reply } from './relay.js';

/** How long an idle thread's `exit` listeners may take. */
export const EXIT_WITHIN_MS = 2000;

export interface ThreadListener {
  replied(thread: NativeThread, reply: Reply): void;
  /** It is dying by itself, and takes no more calls. */
  crashed(thread: NativeThread, cause: unknown): void;
  /** It has really stopped, for whatever reason. */
  exited(thread: NativeThread): void;
}

/** So that piscina finds no option on Object.prototype. */
const only = <T extends object>(options: T): T => Object.setPrototypeOf(options, null);

function newPiscina(): Piscina {
  return new (loadPiscina())(
    only<ConstructorParameters<typeof Piscina>[0] & object>({
      filename: nativeMainFile(),
      env: SHARE_ENV as never,
      // It copies them to an ordinary object, and has no defaults for these.
      argv: undefined,
      execArgv: undefined,
      workerData: undefined,
      resourceLimits: only(limitsToFit()),
      minThreads: 1,
      maxThreads: 1,
      idleTimeout: Infinity,
      // Otherwise an idle thread's event loop stands still, and it never collects the handles that it was sent.
      atomics: 'disabled',
      trackUnmanagedFds: false,
      recordTiming: false,
      // It has one call at a time, and a task that only opens the relay must not hold the next one up.
      loadBalancer: (_task, [worker]) => worker,
    }),
  );
}

export class NativeThread {
  readonly exit: Promise<void>;
  private piscina = null as unknown as Piscina;
  readonly relay = new Relay((reply) => this.listener.replied(this, reply));
  isStopping = false;
  private hasExited = false;
  private isDestroyed = false;

  constructor(
    readonly osThread: number,
    private readonly listener: ThreadListener,
  ) {
    shareMainOutput();
    const data = { regions: allRegions(), node: selfNode, native: true, osThread, settings };
    handOverBootData(data, pathToFileURL(nativeMainFile()), () => (this.piscina = newPiscina()).threads[0].threadId);
    this.piscina.on('error', () => {});
    noteBooting(this.piscina.threads[0]);
    this.exit = this.watch(this.piscina.threads[0]);
  }

  /** These listeners go first, so that piscina starts no replacement. */
  private watch(worker: Worker): Promise<void> {
    const { threadId } = worker;
    worker.prependListener('error', (error) => this.crash(error));
    return new Promise((resolve) => {
      worker.prependListener('exit', (code) => {
        this.crash(new Error(`it called process.exit(${code})`));
        this.destroy();
        releaseOutputOf(threadId);
        this.relay.close();
        this.hasExited = true;
        this.listener.exited(this);
        resolve();
      });
    });
  }

  private crash(cause: unknown): void {
    if (this.isStopping) return;
    this.stop();
    this.listener.crashed(this, cause);
  }

  /** piscina keeps the process alive during a task, as a daemon's call must not. So that call goes by the relay. */
  run(request: NativeRequest): void {
    const { transfers } = addressPostable(request.args, this.osThread);
    const relay = this.relay.connect();
    if (!request.isDaemon) return this.submit({ request, relay }, transfers);
    if (relay !== null) this.submit({ request: null, relay }, []);
    this.relay.post(request, transfers);
  }

  private submit(job: Job, transfers: Transferable[]): void {
    const transferList = job.relay === null ? transfers : [...transfers, job.relay];
    this.piscina.run(job, only({ transferList: transferList as never })).then(
      (reply: Reply) => {
        // The references in the reply were released when the thread exited.
        if (this.hasExited || job.request === null) return;
        this.relay.drain();
        this.listener.replied(this, reply);
      },
      (error) => this.crash(error),
    );
  }

  /** Stops its JavaScript. A call into native code runs to its end first. */
  stop(): void {
    if (this.isStopping) return;
    this.isStopping = true;
    this.destroy();
  }

  /** For an idle thread: unlike `stop`, it lets its `exit` listeners run. */
  retire(): void {
    if (this.isStopping) return;
    this.isStopping = true;
    this.relay.askToExit();
    const timer = setTimeout(() => this.destroy(), EXIT_WITHIN_MS);
    void this.exit.then(() => clearTimeout(timer));
  }

  private destroy(): void {
    if (this.isDestroyed) return;
    this.isDestroyed = true;
    gateOfNative(this.osThread).close();
    void this.piscina.destroy();
  }
}

// Where a native thread's code is: beside this module or, if that has been bundled, in the installed package.

const MAIN = 'native-main.cjs';

let mainFile: string | undefined;

function locate(): string {
  const { resolve } = createRequire(import.meta.url ?? process.argv[1]);
  try {
    return resolve(`./${MAIN}`);
  } catch {
    try {
      return resolve(installedFile(`runtime/native/${MAIN}`));
    } catch (cause) {
      const remedy = "mark 'manycore' as external in the bundler, and deploy node_modules/manycore with the bundle";
      throw new Error(`${MAIN} is missing, as happens when the library is bundled: ${remedy}`, { cause });
    }
  }
}

const nativeMainFile = (): string => (mainFile ??= locate());

/** Synchronous, so that a call starts even if its caller never lets the event loop turn. */
export const loadPiscina = (): typeof Piscina => createRequire(nativeMainFile())('piscina') as typeof Piscina;
