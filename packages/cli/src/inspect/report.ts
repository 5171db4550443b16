import { statSync } from 'node:fs';
import { format, parse } from 'node:path';
import { parseArgs } from 'node:util';
import { printable, writeReport } from '#inspect';
import { UsageError } from '../command-line.js';

function parseArguments(args: string[]): { trace: string; page: string } {
  const options = { output: { type: 'string', short: 'o' } } as const;
  let parsed;
  try {
    parsed = parseArgs({ args, options, allowPositionals: true });
  } catch (error) {
    throw new UsageError((error as Error).message);
  }
  const [trace, ...others] = parsed.positionals;
  if (!trace || others.length > 0) throw new UsageError('report takes one trace, as in: manycore report trace.json');
  const { dir, name } = parse(trace);
  return { trace, page: parsed.values.output || format({ dir, name, ext: '.html' }) };
}

/** `manycore report`. */
export async function report(args: string[]): Promise<void> {
  const { trace, page } = parseArguments(args);
  const [input, output] = [trace, page].map((path) => statSync(path, { throwIfNoEntry: false }));
  if (input === undefined) throw new Error(printable(`cannot find ${trace}`));
  if (input.isDirectory()) throw new Error(printable(`${trace} is a folder: name the trace's file`));
  if (input.ino === output?.ino && input.dev === output.dev) {
    throw new Error(printable(`the page would overwrite ${trace}: give the trace, and name the page with --output`));
  }
  try {
    for (const notice of await writeReport(trace, page)) console.error(`manycore: ${notice}`);
  } catch (error) {
    throw new Error(printable((error as Error).message));
  }
  console.log(printable(`Wrote ${page}`));
}
