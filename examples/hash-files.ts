// The SHA-256 of every file under the given paths, on all cores, as sha256sum prints it. Arguments: [paths = docs]
import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Pool, Thread } from 'manycore';

function complain(path: string, problem: string): void {
  console.error(`${path}: ${problem}`);
  process.exitCode = 1;
}

/** Inside a folder it leaves out links, which may form a loop, and pipes and devices, which may never end. */
async function* filesUnder(paths: string[]): AsyncGenerator<string> {
  for (const path of paths) {
    try {
      const entries = await readdir(path, { withFileTypes: true });
      const kept = entries.filter((entry) => entry.isFile() || entry.isDirectory());
      yield* filesUnder(kept.map(({ name }) => join(path, name)).sort());
    } catch (error) {
      const { code, message } = error as NodeJS.ErrnoException;
      if (code === 'ENOTDIR') yield path;
      else complain(path, message);
    }
  }
}

/** An error would end the map, so a file that cannot be read gives a result too. */
async function hashFile(path: string) {
  const hash = createHash('sha256');
  try {
    const options = { highWaterMark: 1 << 20, signal: Thread.current.signal };
    for await (const chunk of createReadStream(path, options)) hash.update(chunk);
    return { path, digest: hash.digest('hex') };
  } catch (error) {
    return { path, problem: (error as Error).message };
  }
}

const paths = process.argv.slice(2);
if (paths.length === 0) paths.push(fileURLToPath(new URL('../docs', import.meta.url)));

await using pool = new Pool(hashFile);
for await (const { path, digest, problem } of pool.map(filesUnder(paths))) {
  if (problem === undefined) console.log(`${digest}  ${path}`);
  else complain(path, problem);
}
