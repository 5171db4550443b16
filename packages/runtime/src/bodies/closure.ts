// Looks into a function's closure through the inspector.
// @lazy: a program that has only entries may never need it.
import type { Debugger, Runtime, Session } from 'node:inspector';
import { runInThisContext } from 'node:vm';
import { ask, connect } from './inspector.js';
import type { Place } from './recipe.js';
import { placeOf } from './scripts.js';

export interface Closure {
  /** The variables of each enclosing scope, innermost first, without the global object. */
  scopes: object[];
  /** Looked for only when it is read, since that can be slow. */
  readonly place: Place | undefined;
}

const HANDOVER = 'manycore.closure';

/** Undefined where there is no inspector: in a build without it, or under the permission model. */
export function inspectClosure(fn: Function): Closure | undefined {
  let session: Session | undefined;
  try {
    return readClosure((session = connect()), fn);
  } catch {
    return undefined;
  } finally {
    // While a session is connected, every console call is also recorded for it.
    session?.disconnect();
  }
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
    const location = internal('[[FunctionLocation]]').value as Debugger.Location;
    return {
      scopes: scopes.map((scope) => scope.object),
      get place() {
        return placeOf(location);
      },
    };
  } finally {
    delete mainGlobal[HANDOVER];
  }
}

/** The value of an outer variable, or undefined if no enclosing scope declares the name. */
export function lookUp(scopes: object[], name: string): { value: unknown; scope: object } | undefined {
  for (const scope of scopes) {
    if (!Reflect.ownKeys(scope).includes(name)) continue;
    try {
      return { value: Reflect.get(scope, name), scope };
    } catch {
      // It is declared further down, and has no value yet.
      return { value: undefined, scope };
    }
  }
  return undefined;
}
