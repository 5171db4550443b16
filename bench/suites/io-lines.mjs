import { once } from 'node:events';
import { createReadStream, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';

/** Makes a log of 100 MB, with lines of 30 to 130 bytes, and times `read`, which must see all of its characters. */
const overFile =
  (read, word = 'cafe') =>
  ({ quick }) => {
    const lines = Array.from({ length: 1000 }, (_, index) =>
      `${index} GET /${word}/`.padEnd(30 + ((index * 37) % 101), 'status ok '),
    );
    const block = Buffer.from(`${lines.join('\n')}\n`);
    const blocks = Math.ceil((quick ? 2e6 : 100e6) / block.length);
    const folder = mkdtempSync(join(tmpdir(), 'manycore-bench-'));
    const path = join(folder, 'lines.log');
    writeFileSync(path, Buffer.alloc(blocks * block.length, block));
    return {
      async run(count) {
        for (let pass = 0; pass < count; pass++) {
          if ((await read(path)) !== blocks * lines.join('').length) throw new Error('the lines were misread');
        }
      },
      close: () => rmSync(folder, { recursive: true }),
    };
  };

function* countCharacters(file) {
  const lines = file.lines({ chomp: true });
  let characters = 0;
  for (let step; !(step = yield* lines.next()).done;) characters += step.value.length;
  yield* file.close();
  return characters;
}

async function inGreenThread(path) {
  const [{ run }, { IO }] = await Promise.all([import('manycore'), import('manycore/io')]);
  return run(countCharacters(await IO.open(path)));
}

async function withForAwait(path) {
  const { IO } = await import('manycore/io');
  const file = await IO.open(path);
  let characters = 0;
  for await (const line of file.lines({ chomp: true })) characters += line.length;
  await file.close();
  return characters;
}

const readlineOver = (path) => createInterface({ input: createReadStream(path), crlfDelay: Infinity });

async function readlineEvents(path) {
  let characters = 0;
  await once(
    readlineOver(path).on('line', (line) => (characters += line.length)),
    'close',
  );
  return characters;
}

async function readlineForAwait(path) {
  let characters = 0;
  for await (const line of readlineOver(path)) characters += line.length;
  return characters;
}

const row = (title, ours, peer, word, target) => ({
  title,
  batch: 1,
  ours: overFile(ours, word),
  peers: { 'node:readline': { ...target, setup: overFile(peer, word) } },
});

export default {
  thread: row(
    "Lines of a 100 MB file in a green thread, against 'line' events",
    inGreenThread,
    readlineEvents,
    'cafe',
    { faster: 1.5 },
  ),
  'for-await': row('Lines of a 100 MB file with for await', withForAwait, readlineForAwait, 'cafe', { faster: 1.5 }),
  accented: row('The same with for await, and an accent in every line', withForAwait, readlineForAwait, 'café', {}),
};
