// The shape of a row as a suite writes it; bench/README.md describes each field.

export const OURS = 'manycore';

const ROW_FIELDS = 'title ours peers limit goal unit better batch rounds time timeLimit flags env oneCpu sameCpu skip';
const CONTENDER_FIELDS = 'setup bestOf faster within goal flags env freeze skip';

function checkFields(object, fields, where) {
  const stray = Object.keys(object).find((key) => !fields.split(' ').includes(key));
  if (stray) throw new TypeError(`${where} has an unknown field "${stray}"; the fields are: ${fields}`);
}

/** Ours first, then the peers. */
export function contendersOf(row) {
  return [[OURS, row.ours], ...Object.entries(row.peers ?? {})].map(([name, given]) => {
    const contender = typeof given === 'function' ? { setup: given } : (given ?? {});
    checkFields(contender, CONTENDER_FIELDS, `${name} in "${row.title}"`);
    if (!contender.setup && !contender.bestOf) throw new TypeError(`${name} in "${row.title}" has no set-up function`);
    return { name, ...contender };
  });
}

/** The row as plain data, for the parent process. */
export function describeRow(id, row) {
  checkFields(row, ROW_FIELDS, `The row "${id}"`);
  const contenders = contendersOf(row).map((contender) => ({
    ...contender,
    setup: undefined,
    bestOf: contender.bestOf && Object.keys(contender.bestOf),
  }));
  return { id, title: id, unit: 'ms', better: 'lower', ...row, ours: undefined, peers: undefined, contenders };
}
