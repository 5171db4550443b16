import { invalidType, show } from '#runtime:errors';

/** Goes up when a reader of the previous version would misread a dump. */
export const DUMP_VERSION = 1;

export const keyOf = ({ type, id }: { type?: unknown; id?: unknown }): string => `${type} ${id}`;

type Line = Record<string, unknown> | null;

/** The keys of all that existed at an earlier dump, including what that dump itself left out. */
export function readKeys(since: unknown): Set<string> {
  const notADump = () => invalidType(`the since of dump() must be the text of an earlier dump, not ${show(since)}`);
  if (typeof since !== 'string') throw notADump();
  const parse = (line: string): Line => {
    try {
      return JSON.parse(line);
    } catch {
      throw notADump();
    }
  };
  const [first, ...rest] = since.trim().split('\n');
  const header = parse(first);
  if (header?.type !== 'dump' || typeof header.version !== 'number') throw notADump();
  if (header.version > DUMP_VERSION) {
    throw invalidType(
      `the since of dump() has format version ${header.version}, which is newer than this manycore's ${DUMP_VERSION}`,
    );
  }
  if (header.pid !== process.pid) {
    throw invalidType(
      `the since of dump() comes from process ${show(header.pid)}, and its ids mean nothing in this one`,
    );
  }
  const omitted: string[] = Array.isArray(header.omitted) ? header.omitted : [];
  return new Set([...omitted, ...rest.map((line) => keyOf(parse(line) ?? {}))]);
}
