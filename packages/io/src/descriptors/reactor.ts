// This node's poller, nested in libuv: libuv watches the poller's own descriptor, so an idle node sleeps in one place.
import { setImmediate } from '#runtime:basics';
import { withoutLeaking } from '#runtime:memory';
import { inEmptyContext } from '#runtime:scheduler';
import { Epoll } from '../pollers/epoll.js';
import { Kqueue } from '../pollers/kqueue.js';
import { turnLoopWhenReadable } from '../pollers/libuv.js';
import type { Poller } from '../pollers/poller.js';
import { platform } from '../system/platforms.js';

type Listener = (token: number, events: number) => void;

export class Reactor {
  /** Replaced by tests, to run everything on the other backend. */
  makePoller = (): Poller => (platform.poller === 'epoll' ? new Epoll() : new Kqueue());
  readonly #listener: Listener;
  #poller: Poller | null = null;

  constructor(listener: Listener) {
    this.#listener = listener;
  }

  /** Starts the poller if need be. It never keeps the process alive: the waits do that. */
  start(): Poller {
    if (this.#poller !== null) return this.#poller;
    const poller = withoutLeaking(() => {
      const made = this.makePoller();
      turnLoopWhenReadable(made.fd);
      return made;
    });
    // An unreferenced immediate runs in the next turn, but does not cause one. One batch of events a turn leaves room
    // for timers and messages.
    const awaitTurn = (): void => void setImmediate(takeEvents).unref();
    const takeEvents = (): void => {
      awaitTurn();
      poller.poll(this.#listener);
    };
    inEmptyContext(awaitTurn, undefined);
    return (this.#poller = poller);
  }
}
