// Where a thread waits. Nothing is recorded beforehand: V8 is asked for a stack trace from inside the wait, in a way
// that runs none of the thread's code.
import { findSourceMap } from 'node:module';
import { fileURLToPath } from 'node:url';
import { type Context, createContext, runInContext, Script } from 'node:vm';
import type { Awaiter } from './awaiter.js';
import type { GreenThread } from './green-thread.js';
import { scheduler } from './state.js';
import type { Task } from './task.js';
import type { Wait } from './wait.js';

/** One call in a backtrace. Lines and columns count from 1. */
export interface Frame {
  /** The function's name; empty for an anonymous function or top-level code. */
  name: string;
  file: string;
  line: number;
  column: number;
}

type CallSites = NodeJS.CallSite[];

interface Prober {
  capture(): CallSites;
  /** Arranges for `found` to get the stack that the promise of `resolve` would continue, in the next microtask. */
  follow(resolve: (value: unknown) => void, found: (sites: CallSites) => void): void;
}

const PROBER_FILE = 'manycore:backtrace';

// V8 builds an async stack by following the running microtask's promise to whoever awaits it. `follow` leads that walk
// to a pending promise from one that never settles.
const PROBER_SOURCE = `
  Error.prepareStackTrace = (_, sites) => sites;
  Error.stackTraceLimit = 256;
  const capture = () => new Error().stack;
  ({
    capture,
    follow(resolve, found) {
      Promise.resolve().then(() => (found(capture()), new Promise(() => {}))).then(resolve);
    },
  })`;

let tools: { prober: Prober; context: Context; nothing: Script } | undefined;

/** A context of its own has its own `Error` settings, and a microtask queue that can be run on the spot. */
function needTools(): NonNullable<typeof tools> {
  if (tools !== undefined) return tools;
  const context = createContext({}, { microtaskMode: 'afterEvaluate' });
  return (tools = { context, prober: runInContext(PROBER_SOURCE, context, PROBER_FILE), nothing: new Script('') });
}

/** `next()` passes through every `yield*` to the wait, which sees the probe and parks again. */
function parkedSites(task: Task): CallSites {
  const { prober } = needTools();
  const { running } = scheduler;
  let sites: CallSites = [];
  scheduler.running = null;
  scheduler.probe = () => void (sites = prober.capture());
  try {
    task.generator?.next();
  } catch {
    // It is still on its way out, as a hook may find it, so its frames are on this stack, below the wait's.
    const stack = runningSites();
    return stack.slice(stack.findIndex((site) => site.getFunctionName() === 'next' && isLibrary(site.getFileName())));
  } finally {
    scheduler.probe = null;
    scheduler.running = running;
  }
  return above(sites, (site) => site.getFunctionName() === parkedSites.name);
}

function awaitingSites(awaiter: Awaiter): CallSites {
  const { prober, context, nothing } = needTools();
  let sites: CallSites = [];
  prober.follow(awaiter.resolve, (found) => (sites = found));
  nothing.runInContext(context);
  return sites.filter((site) => site.isAsync());
}

/** The frames of the running code, down to where the scheduler last entered it. */
function runningSites(): CallSites {
  const isEntry = (site: NodeJS.CallSite) => site.getFunctionName() === 'step' && isLibrary(site.getFileName());
  return above(needTools().prober.capture(), isEntry);
}

function above(sites: CallSites, isBoundary: (site: NodeJS.CallSite) => boolean): CallSites {
  const end = sites.findIndex(isBoundary);
  return end < 0 ? sites : sites.slice(0, end);
}

/** The frames of `task` alone, at `wait`. */
function sitesAt(task: Task, wait: Wait<unknown> | undefined): CallSites {
  if (wait === undefined) return [];
  if (wait === task.parkedOn) return parkedSites(task);
  for (let awaiter = task.awaiters; awaiter !== null; awaiter = awaiter.older) {
    if (awaiter.wait === wait) return awaitingSites(awaiter);
  }
  return [];
}

function sitesBelow(task: Task, wait: Wait<unknown> | undefined): CallSites {
  const child = wait?.child;
  return [...(child ? sitesBelow(child, child.waits()[0]) : []), ...sitesAt(task, wait)];
}

/** The user's frames of a thread of this node, innermost first. Async code in several waits shows the oldest. */
export function backtraceOf(thread: GreenThread): Frame[] {
  return toFrames(sitesBelow(thread, thread.waits()[0]));
}

/** The user's frames of the code that is running, which `task` must be the task of. */
export function backtraceHere(task: Task): Frame[] {
  const sites = [...runningSites()];
  for (let inner = task; inner.parent !== null; inner = inner.parent) {
    const child = inner;
    const leadsHere = inner.parent.waits().find((wait) => wait.child === child);
    sites.push(...sitesAt(inner.parent, leadsHere));
  }
  return toFrames(sites);
}

export function formatFrame({ name, file, line, column }: Frame): string {
  return name ? `${name} (${file}:${line}:${column})` : `${file}:${line}:${column}`;
}

/** None in a bundle, where the library's frames cannot be told from the program's by their file. */
const LIBRARY_URL = /^(file:.*\/)runtime\/core\/backtrace\.js$/.exec(import.meta.url ?? '')?.[1];
/** The frames of ES modules have URLs, and those of CommonJS have paths. */
const LIBRARY_FOLDERS = LIBRARY_URL === undefined ? [] : [LIBRARY_URL, toPath(LIBRARY_URL)];

function isLibrary(file: string | null | undefined): boolean {
  return LIBRARY_FOLDERS.some((folder) => file?.startsWith(folder));
}

function toFrames(sites: CallSites): Frame[] {
  const frames: Frame[] = [];
  for (const site of sites) {
    let file = site.getScriptNameOrSourceURL();
    if (!file || file === PROBER_FILE || file.startsWith('node:') || isLibrary(file)) continue;
    let line = site.getLineNumber() ?? 1;
    let column = site.getColumnNumber() ?? 1;
    const original = findSourceMap(file)?.findEntry(line - 1, column - 1);
    if (original && 'originalSource' in original && original.originalSource) {
      [file, line, column] = [original.originalSource, original.originalLine + 1, original.originalColumn + 1];
    }
    frames.push({ name: site.getFunctionName() ?? '', file: toPath(file), line, column });
  }
  return frames;
}

function toPath(file: string): string {
  try {
    return file.startsWith('file:') ? fileURLToPath(file) : file;
  } catch {
    return file;
  }
}
