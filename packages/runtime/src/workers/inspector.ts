// What only V8's inspector can do. It opens no port. Where Node has none or forbids it, these give up quietly.
import type { Session } from 'node:inspector';
import { connect } from '../bodies/inspector.js';
import { setImmediate } from '../real-timers.js';
import { within } from './node-threads.js';

/** Gives what `use` passes to `done` within `ms`. The wait keeps the process alive. */
async function withSession<T>(
  ms: number,
  use: (session: Session, done: (result: T) => void) => void,
): Promise<T | undefined> {
  let session: Session;
  try {
    session = connect();
  } catch {
    return undefined;
  }
  const result = await within(ms, new Promise<T>((done) => use(session, done)));
  // Not from inside one of its own callbacks.
  setImmediate(() => session.disconnect());
  return result;
}

/** Evaluates `expression` in a worker, in the middle of whatever JavaScript that is running. */
export function evaluateIn(threadId: number, expression: string, ms: number): Promise<unknown> {
  return withSession(ms, (session, done) => {
    session.on('NodeWorker.attachedToWorker', ({ params: { sessionId, workerInfo } }) => {
      if (!workerInfo.title.startsWith(`[worker ${threadId}]`)) return;
      const request = { id: 1, method: 'Runtime.evaluate', params: { expression, returnByValue: true } };
      queueMicrotask(() =>
        session.post('NodeWorker.sendMessageToWorker', { sessionId, message: JSON.stringify(request) }),
      );
    });
    session.on('NodeWorker.receivedMessageFromWorker', ({ params: { message } }) => {
      done((JSON.parse(message) as { result?: { result?: { value?: unknown } } }).result?.result?.value);
    });
    session.post('NodeWorker.enable', { waitForDebuggerOnStart: false });
  });
}

export function collectGarbage(): Promise<unknown> {
  return withSession(1000, (session, done) => session.post('HeapProfiler.collectGarbage', done));
}
