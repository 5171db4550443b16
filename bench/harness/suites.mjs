import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { UsageError } from './command.mjs';
import { Runner } from './runner.mjs';

const LOAD_TIME_LIMIT = 30_000;

/** A suite is loaded only in child processes, so a broken one costs no more than its own rows. */
async function describe(name, file) {
  const runner = new Runner();
  try {
    const rows = await runner.ask('describe', { file }, LOAD_TIME_LIMIT);
    return rows.map((row) => ({ ...row, suite: name, file }));
  } catch (error) {
    return [{ suite: name, id: '*', title: 'Loading the suite', error: error.message }];
  } finally {
    await runner.end();
  }
}

const unknown = (name, known) =>
  new UsageError(`No benchmark is named "${name}". The names are:\n${known.map((each) => `  ${each}`).join('\n')}`);

/** The suites that `names` ask for, each with the rows asked for. No names means everything. */
export async function selectRows(folder, names) {
  const known = readdirSync(folder)
    .filter((file) => file.endsWith('.mjs'))
    .map((file) => file.slice(0, -'.mjs'.length))
    .sort();
  const wanted = new Map();
  for (const name of names.length > 0 ? names : known) {
    const [suite, id] = name.split('/');
    if (!known.includes(suite)) throw unknown(name, known);
    wanted.set(suite, [...(wanted.get(suite) ?? []), id]);
  }

  const suites = [];
  for (const [name, ids] of wanted) {
    const rows = await describe(name, join(folder, `${name}.mjs`));
    const missing = ids.find((id) => id && !rows.some((row) => row.error || row.id === id));
    if (missing) {
      const rowNames = rows.map((row) => `${name}/${row.id}`);
      throw unknown(`${name}/${missing}`, rowNames);
    }
    suites.push({ name, rows: rows.filter((row) => row.error || ids.some((id) => !id || id === row.id)) });
  }
  return suites;
}
