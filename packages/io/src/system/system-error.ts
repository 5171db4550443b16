import { getSystemErrorMap } from 'node:util';
import { errno } from './libc.js';

/** What a failed call was about: the fields that Node's own errors have. */
export interface Subject {
  path?: string;
  address?: string;
  port?: number;
}

/** An error shaped like Node's: `code`, a negative `errno`, `syscall`, and its subject. */
export function systemError(number: number, syscall: string, subject: Subject = {}): NodeJS.ErrnoException {
  const [code, meaning] = getSystemErrorMap().get(-number) ?? ['UNKNOWN', `system error ${number}`];
  const { path, address, port } = subject;
  let message = `${code}: ${meaning}, ${syscall}`;
  if (path !== undefined) message += ` '${path}'`;
  if (address !== undefined) message += port === undefined ? ` ${address}` : ` ${address}:${port}`;
  if (code === 'EMFILE') message += ' (close some, or raise the limit with ulimit -n)';
  return Object.assign(new Error(message), { errno: -number, code, syscall }, subject);
}

/** Passes on the result of the call just made, or throws its error. */
export function checked(result: number, syscall: string, subject?: Subject): number {
  if (result < 0) throw systemError(errno(), syscall, subject);
  return result;
}
