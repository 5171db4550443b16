import { sep } from 'node:path';
import { formatFrame, type Frame } from '#runtime:threads';

function workingDirectory(): string {
  try {
    return process.cwd();
  } catch {
    // It has been removed, and an observer must not throw.
    return sep;
  }
}

/** A frame for people to read: a file below the working directory is named from there. */
export function showFrame(frame: Frame): string {
  const home = workingDirectory() + sep;
  return formatFrame(frame.file.startsWith(home) ? { ...frame, file: frame.file.slice(home.length) } : frame);
}
