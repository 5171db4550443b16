// Nothing lists the locks and ports that are not in use, since that would slow the making of each. V8 can find them.
import type { Runtime, Session } from 'node:inspector';
import { createRequire } from 'node:module';
import { runInThisContext } from 'node:vm';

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

/** Every live object that inherits from one of `prototypes`. Each of them costs a full garbage collection. */
export function findInstances(prototypes: object[]): object[] {
  const session = connect();
  if (session === undefined) return [];
  const shared = runInThisContext('globalThis') as Record<string, unknown>;
  const found: object[][] = [];
  const place = `globalThis['${HANDOVER}']`;
  shared[HANDOVER] = { prototypes, found };
  try {
    // A session within the thread answers before `post` returns.
    prototypes.forEach((_, index) => {
      session.post('Runtime.evaluate', { expression: `${place}.prototypes[${index}]` }, (_error, { result }) => {
        const query = { prototypeObjectId: result.objectId } as Runtime.QueryObjectsParameterType;
        session.post('Runtime.queryObjects', query, (_failure, { objects: { objectId } }) => {
          session.post('Runtime.callFunctionOn', {
            objectId,
            functionDeclaration: `function () { ${place}.found.push(this) }`,
          });
        });
      });
    });
  } finally {
    session.disconnect();
    delete shared[HANDOVER];
  }
  // The prototypes of subclasses inherit too.
  return found.flat().filter((object) => !Object.hasOwn(object, 'constructor'));
}
