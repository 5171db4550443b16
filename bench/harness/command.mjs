import { existsSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';

export class UsageError extends Error {}

const USAGE = `Usage: npm run bench -- [NAME...] [options]

  NAME             a suite, or one row of it as SUITE/ROW; all suites by default
  --json FILE      also write the results as JSON; "-" is standard output
  --quick          short rounds and small sizes, to see that the benchmarks work
  --knitting PATH  a checkout of knitting, as one more peer of the pool (Node 22 or later)
  --suites FOLDER  look for suites there, not in bench/suites`;

const options = {
  json: { type: 'string' },
  quick: { type: 'boolean', default: false },
  knitting: { type: 'string' },
  suites: { type: 'string' },
  help: { type: 'boolean', short: 'h' },
};

function parse(args) {
  try {
    return parseArgs({ args, options, allowPositionals: true });
  } catch (error) {
    throw new UsageError(`${error.message}\n\n${USAGE}`);
  }
}

function mustExist(path, option) {
  if (!existsSync(path)) throw new UsageError(`${option}: ${path} does not exist`);
  return path;
}

export function readCommand(args) {
  const { values, positionals } = parse(args);
  if (values.json && values.json !== '-') mustExist(dirname(resolve(values.json)), '--json');
  if (values.knitting) {
    if (Number.parseInt(process.versions.node) < 22) {
      throw new UsageError(`--knitting: knitting needs Node 22 or later, and this is ${process.version}`);
    }
    // Suites run in child processes, which inherit the environment.
    process.env.BENCH_KNITTING = mustExist(join(resolve(values.knitting), 'knitting.ts'), '--knitting');
  }
  return {
    names: positionals,
    json: values.json,
    quick: values.quick,
    folder: mustExist(resolve(values.suites ?? fileURLToPath(new URL('../suites', import.meta.url))), '--suites'),
    help: values.help && USAGE,
  };
}
