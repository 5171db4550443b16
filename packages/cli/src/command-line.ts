import { parseArgs } from 'node:util';

export class UsageError extends Error {}

export interface CommandLine {
  command: 'run' | 'report' | undefined;
  /** For `run`, the file and its arguments. */
  operands: string[];
  help: boolean;
  version: boolean;
  settings: [flag: string, setting: Record<string, number>][];
  observe: { trace?: string; profile?: boolean; top?: boolean };
}

const SETTINGS: Record<string, string> = { 'mn-threads': 'mnThreads', 'max-cpu': 'maxCpu', timeslice: 'timeslice' };

const OPTIONS: Record<string, { type: 'string' | 'boolean'; short?: string }> = {
  'mn-threads': { type: 'string' },
  'max-cpu': { type: 'string' },
  timeslice: { type: 'string' },
  trace: { type: 'string' },
  profile: { type: 'boolean' },
  top: { type: 'boolean' },
  version: { type: 'boolean', short: 'v' },
  help: { type: 'boolean', short: 'h' },
};

function applyOption(line: CommandLine, name: string, flag: string, value: string | undefined): void {
  if (!Object.hasOwn(OPTIONS, name)) throw new UsageError(`unknown option ${flag}`);
  const takesValue = OPTIONS[name].type === 'string';
  if (takesValue && (!value || value.startsWith('--'))) throw new UsageError(`${flag} needs a value`);
  if (!takesValue && value !== undefined) throw new UsageError(`${flag} takes no value`);
  if (name === 'help' || name === 'version') {
    line[name] = true;
  } else if (name in SETTINGS) {
    if (!Number.isFinite(Number(value))) throw new UsageError(`${flag} takes a number, not "${value}"`);
    line.settings.push([flag, { [SETTINGS[name]]: Number(value) }]);
  } else {
    Object.assign(line.observe, { [name]: value ?? true });
  }
}

/** As with node, options come before the file, and all that follows the file is the program's. */
export function parseCommandLine(args: string[]): CommandLine {
  const line: CommandLine = {
    command: undefined,
    operands: [],
    help: false,
    version: false,
    settings: [],
    observe: {},
  };
  // Strict parsing would refuse the program's own options, and the negative number in `--mn-threads -1`.
  for (const token of parseArgs({ args, options: OPTIONS, strict: false, tokens: true }).tokens) {
    if (token.kind === 'option') applyOption(line, token.name, token.rawName, token.value);
    if (token.kind !== 'positional') continue;
    if (line.command === 'run') return { ...line, operands: args.slice(token.index) };
    if (token.value === 'report') {
      const operands = args.slice(token.index + 1);
      return {
        ...line,
        command: 'report',
        operands,
        help: line.help || operands.some((arg) => /^(-h|--help)$/.test(arg)),
      };
    }
    if (token.value === 'run') line.command = 'run';
    else if (token.value === 'help') line.help = true;
    else throw new UsageError(`unknown command "${token.value}". To run a program: manycore run ${token.value}`);
  }
  if (line.help) return line;
  if (line.command === 'run') throw new UsageError('run needs a file, as in: manycore run app.ts');
  if (!line.version) throw new UsageError('no command given. To run a program: manycore run app.ts');
  return line;
}
