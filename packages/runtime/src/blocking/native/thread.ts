// A node's hold on one native thread.
//
// Each thread has a piscina to itself. A pool of several hands a task to a new thread only after a turn of the
// caller's event loop, and replaces a cancelled thread while that one may still be running native code.
import type { Worker } from 'node:worker_threads';
import type { Piscina } from 'piscina';
import { consignPostable } from '../../codec/index.js';
import { selfNode } from '../../memory/nodes.js';
import { allRegions } from '../../memory/regions.js';
import { releaseOutputOf, shareMainOutput } from '../../output/index.js';
import { settings } from '../../settings/index.js';
import { gateOfNative } from '../agents.js';
import { loadPiscina, nativeMainFile } from './files.js';
import type { Reply, Request } from './messages.js';
import { Relay } from './relay.js';

export interface ThreadListener {
  replied(thread: NativeThread, reply: Reply): void;
  /** It is dying by itself, and takes no more calls. */
  crashed(thread: NativeThread, cause: unknown): void;
  /** It has really stopped, for whatever reason. */
  exited(thread: NativeThread): void;
}

/** piscina keeps the process alive during every task and has no option against it, but a daemon's call must not. */
function findLink(worker: object): { unref(): void } | undefined {
  const key = Object.getOwnPropertySymbols(worker).find((symbol) => symbol.description === 'Piscina.kWorkerData');
  return key && Reflect.get(worker, key);
}

export class NativeThread {
  readonly agent: number;
  readonly exit: Promise<void>;
  private readonly listener: ThreadListener;
  private readonly piscina: Piscina;
  readonly relay = new Relay();
  private link: { unref(): void } | undefined;
  isStopping = false;
  private hasExited = false;

  constructor(agent: number, listener: ThreadListener) {
    this.agent = agent;
    this.listener = listener;
    shareMainOutput();
    this.piscina = new (loadPiscina())({
      filename: nativeMainFile(),
      workerData: { manycore: { regions: allRegions(), node: selfNode, native: true, agent, settings } },
      minThreads: 1,
      maxThreads: 1,
      idleTimeout: Infinity,
      // Otherwise an idle thread's event loop stands still, and it never collects the handles that it was sent.
      atomics: 'disabled',
      trackUnmanagedFds: false,
      recordTiming: false,
      loadBalancer: (_task, [worker]) => {
        this.link ??= findLink(worker);
        return worker;
      },
    });
    this.piscina.on('error', () => {});
    this.exit = this.watch(this.piscina.threads[0]);
  }

  /** These listeners go first, so that piscina starts no replacement. */
  private watch(worker: Worker): Promise<void> {
    const { threadId } = worker;
    worker.prependListener('error', (error) => this.crash(error));
    return new Promise((resolve) => {
      worker.prependListener('exit', (code) => {
        this.crash(new Error(`it called process.exit(${code})`));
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

  run(request: Request): void {
    const { transfers } = consignPostable(request.args, this.agent);
    request.relay = this.relay.connect();
    const transferList = request.relay ? [...transfers, request.relay] : transfers;
    this.piscina.run(request, { transferList: transferList as never }).then(
      (reply: Reply) => {
        // The references in the reply were released when the thread exited.
        if (this.hasExited) return;
        this.relay.drain();
        this.listener.replied(this, reply);
      },
      (error) => this.crash(error),
    );
    this.link?.unref();
  }

  /** Stops its JavaScript. A call into native code runs to its end first. */
  stop(): void {
    if (this.isStopping) return;
    this.isStopping = true;
    gateOfNative(this.agent).close();
    void this.piscina.destroy();
  }
}
