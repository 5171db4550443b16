// The scheduler and the links each have one place for an observer, which is empty unless a tool is attached. The tools
// share them here.
import { type LinkObserver, linkObserver } from '#runtime:calls';
import { scheduler } from '#runtime:scheduler';
import type { Observer } from '#runtime:threads';

let observers: readonly Observer[] = [];

const everyObserver: Observer = {
  threadEvent(type, thread) {
    for (const observer of observers) observer.threadEvent(type, thread);
  },
};

function install(next: readonly Observer[]): void {
  observers = next;
  scheduler.observer = next.length > 1 ? everyObserver : (next[0] ?? null);
}

/** For an observer that runs none of the user's code. It comes before those that do, and so never sees nested events. */
export const observeFirst = (observer: Observer): void => install([observer, ...observers]);

export const observeLast = (observer: Observer): void => install([...observers, observer]);

export const stopObserving = (observer: Observer): void => install(observers.filter((other) => other !== observer));

let linkObservers: readonly LinkObserver[] = [];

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
  linkObservers = [...linkObservers, observer];
  linkObserver.current = everyLinkObserver;
  return () => {
    linkObservers = linkObservers.filter((other) => other !== observer);
    if (linkObservers.length === 0) linkObserver.current = null;
  };
}
