import { constants } from 'node:fs';
import { invalidType, show } from '#runtime:errors';

export interface Mode {
  readonly name: string;
  readonly readable: boolean;
  readonly writable: boolean;
  /** Whether text reads turn CR and CRLF into LF. */
  readonly universal: boolean;
  /** For open(2). */
  readonly flags: number;
}

const { O_RDONLY, O_WRONLY, O_RDWR, O_CREAT, O_TRUNC, O_APPEND, O_EXCL } = constants;
const known = new Map<unknown, Mode>();

export function parseMode(name: unknown): Mode {
  let mode = known.get(name);
  if (mode !== undefined) return mode;
  if (typeof name !== 'string' || !/^(?!.*(.).*\1)(?!.*b.*t|.*t.*b)([ra][+bt]*|w[+btx]*)$/.test(name)) {
    throw invalidType(
      `${show(name)} is no mode: use r, w or a, then any of + (both ways), t (text) or b (binary), and x (with w: must be new)`,
    );
  }
  const readable = name[0] === 'r' || name.includes('+');
  const writable = name[0] !== 'r' || name.includes('+');
  const flags =
    (!writable ? O_RDONLY : readable ? O_RDWR : O_WRONLY) |
    (name[0] === 'w' ? O_CREAT | O_TRUNC : name[0] === 'a' ? O_CREAT | O_APPEND : 0) |
    (name.includes('x') ? O_EXCL : 0);
  mode = { name, readable, writable, universal: name.includes('t'), flags };
  known.set(name, mode);
  return mode;
}
