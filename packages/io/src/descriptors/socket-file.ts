// The file of a UNIX server goes when the server does.
import { lstatSync, unlinkSync } from 'node:fs';
import { unixPathOf } from '../system/addresses.js';
import { INODE_SHIFT, SOCKET_FILE } from './traits.js';

export function removeSocketFile(path: string): void {
  try {
    unlinkSync(path);
  } catch {
    // Someone has removed it already.
  }
}

/** The traits by which a server's file can be known again; 0 if there is no socket at `path`. */
export function traitsOfSocketFile(path: string): number {
  try {
    const stats = lstatSync(path, { bigint: true });
    return stats.isSocket() ? SOCKET_FILE | (Number(BigInt.asUintN(32, stats.ino)) << INODE_SHIFT) : 0;
  } catch {
    return 0;
  }
}

/** For a server whose handles died with a worker. The path that it was bound to may be relative, so it is checked. */
export function removeSocketFileOf(fd: number, traits: number): void {
  if (fd < 0 || !(traits & SOCKET_FILE)) return;
  const path = unixPathOf(fd);
  const found = traitsOfSocketFile(path);
  if (found !== 0 && found >> INODE_SHIFT === traits >> INODE_SHIFT) removeSocketFile(path);
}
