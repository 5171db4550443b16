// An inspector session within this thread, which opens no port.
import type { Session } from 'node:inspector';
import { createRequire } from 'node:module';

export function connect(): Session {
  const session = new (createRequire(process.execPath)('node:inspector') as typeof import('node:inspector')).Session();
  session.connect();
  return session;
}

/** A session within the thread answers before `post` returns. */
export function ask<Answer>(session: Session, method: string, parameters: object = {}): Answer {
  let outcome: { error: Error | null; answer: unknown } | undefined;
  session.post(method, parameters, (error, answer) => (outcome = { error, answer }));
  if (!outcome || outcome.error) throw outcome?.error ?? new Error(`${method} was not answered`);
  return outcome.answer as Answer;
}
