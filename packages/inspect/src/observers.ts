// The scheduler and the links each have one place for an observer, which is empty unless a tool is attached. The tools
// share them here.
import { type LinkObserver, linkObserver } from '#runtime:calls';
import { scheduler } from '#runtime:scheduler';
import type { Observer } from '#runtime:threads';

const first = new Set<Observer>();
const last = new Set<Observer>();

const everyObserver: Observer = {
  threadEvent(type, thread) {
    for (const observer of first) observer.threadEvent(type, thread);
    for (const observer of last) observer.threadEvent(type, thread);
  },
  callOpened(call) {
    for (const observer of first) observer.callOpened?.(call);
  },
};

function install(): void {
  scheduler.observer = first.size + last.size > 1 ? everyObserver : ([...first, ...last][0] ?? null);
}

/** For an observer that runs none of the user's code. It comes before those that do, and so never sees nested events. */
export function observeFirst(observer: Observer): void {
  first.add(observer);
  install();
}

export function observeLast(observer: Observer): void {
  last.add(observer);
  install();
}

export function stopObserving(observer: Observer): void {
  if (first.delete(observer) || last.delete(observer)) install();
}

const linkObservers = new Set<LinkObserver>();

const everyLinkObserver: LinkObserver = {
  sent(to, kind, sequence) {
    for (const observer of linkObservers) observer.sent(to, kind, sequence);
  },
  received(from, kind, sequence) {
    for (const observer of linkObservers) observer.received(from, kind, sequence);
  },
};

/** The result stops it. */
export function observeLinks(observer: LinkObserver): () => void {
  linkObservers.add(observer);
  linkObserver.current = everyLinkObserver;
  return () => {
    linkObservers.delete(observer);
    if (linkObservers.size === 0) linkObserver.current = null;
  };
}
