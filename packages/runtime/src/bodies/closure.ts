// Looks into a function's closure through the inspector, in this thread and without opening a port.
import type { Debugger, Runtime, Session } from 'node:inspector';
import { createRequire } from 'node:module';
import { runInThisContext } from 'node:vm';
import type { Place } from './recipe.js';

export interface Closure {
  /** The variables of each enclosing scope, innermost first, without the global object. */
  scopes: object[];
  place: Place | undefined;
}

const HANDOVER = 'manycore.closure';
const scriptUrls = new Map<string, string>();

/** Undefined where there is no inspector: in a build without it, or under the permission model. */
export function inspectClosure(fn: Function): Closure | undefined {
  let session: Session | undefined;
  try {
    session = new (createRequire(process.execPath)('node:inspector') as typeof import('node:inspector')).Session();
    session.connect();
    return readClosure(session, fn);
  } catch {
    return undefined;
  } finally {
    // While a session is connected, every console call is also recorded for it.
    session?.disconnect();
  }
}

/** A session within the thread answers before `post` returns. */
function ask<Answer>(session: Session, method: string, parameters: object = {}): Answer {
  let outcome: { error: Error | null; answer: unknown } | undefined;
  session.post(method, parameters, (error, answer) => (outcome = { error, answer }));
  if (!outcome || outcome.error) throw outcome?.error ?? new Error(`${method} was not answered`);
  return outcome.answer as Answer;
}

function readClosure(session: Session, fn: Function): Closure {
  // The inspector evaluates in the main context, which under some test runners is not this module's.
  const mainGlobal = runInThisContext('globalThis') as Record<string, unknown>;
  const handover: { fn: Function; scopes?: ArrayLike<{ description: string; object: object }> } = { fn };
  mainGlobal[HANDOVER] = handover;
  try {
    const expression = `this['${HANDOVER}'].fn`;
    const { objectId } = ask<Runtime.EvaluateReturnType>(session, 'Runtime.evaluate', { expression }).result;
    const { internalProperties } = ask<Runtime.GetPropertiesReturnType>(session, 'Runtime.getProperties', {
      objectId,
      ownProperties: true,
    });
    const internal = (name: string) => internalProperties!.find((property) => property.name === name)!.value!;
    ask(session, 'Runtime.callFunctionOn', {
      objectId: internal('[[Scopes]]').objectId,
      functionDeclaration: `function () { globalThis['${HANDOVER}'].scopes = this; }`,
    });
    const scopes = Array.from(handover.scopes!).filter((scope) => scope.description !== 'Global');
    const { scriptId, lineNumber, columnNumber = 0 } = internal('[[FunctionLocation]]').value as Debugger.Location;
    const file = scriptUrl(session, scriptId);
    return {
      scopes: scopes.map((scope) => scope.object),
      place: file ? { file, line: lineNumber, column: columnNumber } : undefined,
    };
  } finally {
    delete mainGlobal[HANDOVER];
  }
}

/** Most bodies are written in a file that is on the stack. Only the others need the debugger's slow list of all. */
function scriptUrl(session: Session, scriptId: string): string | undefined {
  const note = (script: { scriptId: string; url: string }) => scriptUrls.set(script.scriptId, script.url);
  if (!scriptUrls.has(scriptId)) {
    ask(session, 'Runtime.enable');
    const thrown = ask<Runtime.EvaluateReturnType>(session, 'Runtime.evaluate', { expression: 'throw 0' });
    ask(session, 'Runtime.disable');
    thrown.exceptionDetails?.stackTrace?.callFrames.forEach(note);
  }
  if (!scriptUrls.has(scriptId)) {
    session.on('Debugger.scriptParsed', ({ params }) => note(params));
    ask(session, 'Debugger.enable');
    ask(session, 'Debugger.disable');
  }
  return scriptUrls.get(scriptId);
}

/** The value of an outer variable, or undefined if no enclosing scope declares the name. */
export function lookUp(scopes: object[], name: string): { value: unknown } | undefined {
  for (const scope of scopes) {
    if (!Reflect.ownKeys(scope).includes(name)) continue;
    try {
      return { value: Reflect.get(scope, name) };
    } catch {
      // It is declared further down, and has no value yet.
      return { value: undefined };
    }
  }
  return undefined;
}
