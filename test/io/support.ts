import { type IO, TCPServer, TCPSocket } from 'manycore/io';
import { fstatSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect } from 'vitest';
import { runProgram } from '../support/program.js';

export { errorOf, parked, until } from '../contract/support.js';

/** More than any pipe or socket buffers, so that writing it must wait for a reader. */
export const FLOOD = 12 * 1024 * 1024;

export function pattern(size: number): Buffer {
  return Buffer.alloc(size, Buffer.from(Array.from({ length: 251 }, (_, index) => index)));
}

/** Makes paths in a folder that lasts for the test file. With content, it makes the file too. */
export function scratchFiles(): (content?: string | Uint8Array) => string {
  const folder = mkdtempSync(join(tmpdir(), 'io-'));
  let count = 0;
  afterAll(() => rmSync(folder, { recursive: true, force: true }));
  return (content) => {
    const path = join(folder, `f${count++}`);
    if (content !== undefined) writeFileSync(path, content);
    return path;
  };
}

export async function tcpPair(): Promise<[IO, IO]> {
  const server = await TCPServer.listen();
  const client = await TCPSocket.connect({ port: server.port });
  const accepted = await server.accept();
  await server.close();
  return [accepted, client];
}

export const closeAll = (...handles: { close(): Promise<void> }[]) => Promise.all(handles.map((each) => each.close()));

export const countDescriptors = (): number => readdirSync('/dev/fd').length;

/** A check that the number no longer stands for what it does now, which holds even if it is reused. */
export function watchNumber(fd: number): () => boolean {
  const { ino } = fstatSync(fd);
  return () => {
    try {
      return fstatSync(fd).ino !== ino;
    } catch {
      return true;
    }
  };
}

const PRELUDE = `
import { move, Port, Ractor, run, shutdown, sleep, Thread, timeout } from 'manycore';
import { IO, IOBuffer, TCPServer, TCPSocket, UNIXSocket } from 'manycore/io';
import fs from 'node:fs';
`;

/** Runs a program that has the usual imports, checks that it ends well and quietly, and gives what it printed. */
export async function outputOf(source: string, options?: Parameters<typeof runProgram>[1]): Promise<string> {
  const { code, stdout, stderr } = await runProgram(PRELUDE + source, options);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  return stdout.trimEnd();
}
