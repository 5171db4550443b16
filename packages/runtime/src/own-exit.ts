const ownListeners = new Set<unknown>();

/** For the library's own clean-up on any thread. */
export function onOwnExit(listener: () => void): void {
  ownListeners.add(listener);
  process.on('exit', listener);
}

export const programsExitListeners = (): Function[] =>
  process.rawListeners('exit').filter((listener) => !ownListeners.has(listener));
