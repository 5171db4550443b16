#!/usr/bin/env node
import { parseCommandLine, UsageError, type CommandLine } from './command-line.js';
import { HELP } from './help.js';
import { prepareProgram } from './run.js';

async function applySettings(line: CommandLine): Promise<void> {
  const { configure, description } = await import('#runtime/index');
  for (const [flag, setting] of line.settings) {
    try {
      configure(setting);
    } catch (error) {
      throw new UsageError(`${flag}: ${(error as Error).message}`);
    }
  }
  if (line.version) console.log(description());
}

/** Does all that the command itself has to do. What remains is the user's program, whose errors are its own. */
async function prepare(): Promise<(() => unknown) | undefined> {
  const line = parseCommandLine(process.argv.slice(2));
  if (line.help) return void process.stdout.write(HELP);
  if (line.command === 'report') {
    const { report } = await import('./inspect/report.js');
    await report(line.operands);
    return undefined;
  }
  // Otherwise the program loads the library itself, and may first set the environment that it reads.
  if (line.version || line.settings.length > 0) await applySettings(line);
  if (line.command === undefined) return undefined;
  const [file, ...args] = line.operands;
  const start = await prepareProgram(file, args);
  if (Object.values(line.observe).some(Boolean)) await (await import('./inspect/observe.js')).observe(line.observe);
  return start;
}

const start = await prepare().catch((error: Error) => {
  const isUsage = error instanceof UsageError;
  console.error(`manycore: ${error.message}${isUsage ? '\nSee "manycore --help".' : ''}`);
  process.exitCode = isUsage ? 2 : 1;
});
await start?.();
