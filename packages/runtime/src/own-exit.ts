const steps: (() => void)[] = [];

function takeSteps(): void {
  for (const step of steps) step();
}

/** For the library's own clean-up on any thread. It is one listener, since Node warns of more than ten. */
export function onOwnExit(step: () => void): void {
  if (steps.push(step) === 1) process.on('exit', takeSteps);
}

export const programsExitListeners = (): Function[] =>
  process.rawListeners('exit').filter((listener) => listener !== takeSteps);
