// Nothing lists the locks and ports that are not in use, since that would slow the making of each. V8 can find them.
import type { Runtime, Session } from 'node:inspector';
import { createRequire } from 'node:module';
import { isProxy } from 'node:util/types';
import { runInThisContext } from 'node:vm';
import { nodes, nodeWords, selfBase } from '#runtime:memory';
import { readClock } from '#runtime:scheduler';

const HANDOVER = 'manycore.instances';

/** Undefined in a build without the inspector, or under the permission model. */
function connect(): Session | undefined {
  try {
    const session: Session = new (createRequire(process.execPath)('node:inspector').Session)();
    session.connect();
    return session;
  } catch {
    return undefined;
  }
}

/** Every live instance of one of `classes`. Each query costs a full garbage collection, so one asks for all objects. */
export function findInstances(classes: (abstract new (...args: never[]) => object)[]): object[] {
  const session = connect();
  if (session === undefined) return [];
  const shared = runInThisContext('globalThis') as Record<string, unknown>;
  const handover = { prototype: Object.prototype, objects: [] as object[] };
  const place = `globalThis['${HANDOVER}']`;
  shared[HANDOVER] = handover;
  // The node is as good as stuck meanwhile. Saying so keeps new Ractors away, and the watchdog from warning of it.
  Atomics.store(nodeWords, selfBase + nodes.STUCK, 1);
  try {
    // A session within the thread answers before `post` returns.
    session.post('Runtime.evaluate', { expression: `${place}.prototype` }, (_error, { result }) => {
      const query = { prototypeObjectId: result.objectId } as Runtime.QueryObjectsParameterType;
      session.post('Runtime.queryObjects', query, (_failure, { objects: { objectId } }) => {
        session.post('Runtime.callFunctionOn', {
          objectId,
          functionDeclaration: `function () { ${place}.objects = this }`,
        });
      });
    });
  } finally {
    session.disconnect();
    delete shared[HANDOVER];
    readClock();
  }
  const prototypes = new Set<unknown>(classes.map((Class) => Class.prototype));
  // The prototypes of subclasses inherit too.
  return handover.objects.filter((object) => inherits(object, prototypes) && !Object.hasOwn(object, 'constructor'));
}

/** Unlike `instanceof`, it runs no proxy's code. */
function inherits(object: object | null, prototypes: Set<unknown>): boolean {
  while (object !== null && !isProxy(object)) if (prototypes.has((object = Object.getPrototypeOf(object)))) return true;
  return false;
}
