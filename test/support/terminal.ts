import { outsideProgram } from './outside.js';
import { runCommand, type RunOptions } from './program.js';

export const hasTerminal = () => outsideProgram('script', 'apt-get install bsdutils, or your util-linux') !== undefined;

/** Runs a shell command on a pseudo-terminal, and gives all that it showed. */
export async function runOnTerminal(command: string, options?: RunOptions): Promise<string> {
  const args = process.platform === 'linux' ? ['-qec', command, '/dev/null'] : ['-q', '/dev/null', 'sh', '-c', command];
  return (await runCommand('script', args, options)).stdout;
}
