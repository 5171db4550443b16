// Finds the file that a function is written in. The inspector gives only the id of its script.
import type { Debugger, Runtime, Session } from 'node:inspector';
import { now } from '../clock.js';
import { inEmptyContext } from '../core/context.js';
import { setTimeout } from '../real-timers.js';
import { ask, connect } from './inspector.js';
import type { Place } from './recipe.js';

const urls = new Map<string, string>();
/** Ids go up. A script up to this one that is not in `urls` has no URL. */
let listedUpTo = 0;

const isKnown = (scriptId: string) => urls.has(scriptId) || Number(scriptId) <= listedUpTo;

function note({ scriptId, url }: { scriptId: string; url: string }): void {
  if (url !== '') urls.set(scriptId, url);
}

/** Undefined for generated code. */
export function placeOf({ scriptId, lineNumber, columnNumber = 0 }: Debugger.Location): Place | undefined {
  // Most bodies are written in a file that is on the stack. Only the others need the debugger's slow list of all.
  try {
    if (!isKnown(scriptId)) noteStack();
    if (!isKnown(scriptId)) listScripts();
  } catch {
    // Other runtimes have only a part of the inspector.
  }
  wasAsked = true;
  const file = urls.get(scriptId);
  return file === undefined ? undefined : { file, line: lineNumber, column: columnNumber };
}

function noteStack(): void {
  const session = connect();
  try {
    ask(session, 'Runtime.enable');
    const thrown = ask<Runtime.EvaluateReturnType>(session, 'Runtime.evaluate', { expression: 'throw 0' });
    thrown.exceptionDetails?.stackTrace?.callFrames.forEach(note);
  } finally {
    session.disconnect();
  }
}

/**
 * A list for each new script would cost the square of their number. So from the second list on, the debugger stays on and
 * reports new scripts one by one, until no body has been described for this many times as long as the list took.
 */
const PATIENCE = 20;

let listener: Session | undefined;
let wasAsked = false;

function listScripts(): void {
  const isFirst = listedUpTo === 0;
  const start = now();
  const session = connect();
  session.on('Debugger.scriptParsed', ({ params }) => {
    note(params);
    listedUpTo = Math.max(listedUpTo, Number(params.scriptId));
  });
  ask(session, 'Debugger.enable');
  if (isFirst || listener !== undefined) return session.disconnect();
  ask(session, 'Debugger.setSkipAllPauses', { skip: true });
  listener = session;
  inEmptyContext(reviewAfter, (now() - start) * PATIENCE);
}

function reviewAfter(delay: number): void {
  wasAsked = false;
  setTimeout(() => {
    if (wasAsked) return reviewAfter(delay);
    listener!.disconnect();
    listener = undefined;
  }, delay).unref();
}
