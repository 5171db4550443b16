// Finds the shared words that the runtime writes. A word's address is its region's number and its index there.
import { threadId } from 'node:worker_threads';
import { allRegions } from '#runtime/memory/regions';

const WRITERS = ['add', 'and', 'compareExchange', 'exchange', 'or', 'store', 'sub', 'xor'];
const CAPACITY = 1 << 20;
const CHUNK = 1 << 16;
/** Regions fill from the start, and reading their untouched rest takes seconds: this many zero bytes end a scan. */
const LONGEST_GAP = 10 << 20;

// The log's header. Only the main thread writes RECORDING; any thread claims an entry by adding to LENGTH.
const RECORDING = 0;
const LENGTH = 1;

const addressOf = (region, byte) => region * 2 ** 30 + Math.floor(byte / 4);

export const newLog = () => new SharedArrayBuffer(8 + CAPACITY * 16);

/** After the header, an entry is a word's address and the thread that wrote it. */
const viewsOf = (log) => ({ header: new Int32Array(log, 0, 2), entries: new Float64Array(log, 8) });

/** Makes the calling thread log its atomic writes. */
export function wrapAtomics(log) {
  const { header, entries } = viewsOf(log);
  const regions = Object.values(allRegions());
  const { add, load } = Atomics;
  for (const name of WRITERS) {
    const write = Atomics[name];
    Atomics[name] = (array, index, first, second) => {
      if (load(header, RECORDING) === 1) {
        const entry = add(header, LENGTH, 1) * 2;
        const byte = array.byteOffset + index * array.BYTES_PER_ELEMENT;
        entries[entry] = addressOf(regions.indexOf(array.buffer), byte);
        entries[entry + 1] = threadId;
      }
      return write(array, index, first, second);
    };
  }
}

/** For each word written atomically during `work`, the thread of each write. */
export async function atomicWrites(log, work) {
  const { header, entries } = viewsOf(log);
  header[LENGTH] = 0;
  header[RECORDING] = 1;
  await work();
  header[RECORDING] = 0;
  if (header[LENGTH] > CAPACITY) throw new RangeError(`${header[LENGTH]} writes overflowed the log`);
  const writes = new Map();
  for (let entry = 0; entry < header[LENGTH] * 2; entry += 2) {
    if (!writes.has(entries[entry])) writes.set(entries[entry], []);
    writes.get(entries[entry]).push(entries[entry + 1]);
  }
  return writes;
}

const zeros = Buffer.alloc(CHUNK);

/** Copies of the chunks of shared memory that hold anything, by the address of their first word. */
function snapshot() {
  const chunks = new Map();
  Object.values(allRegions()).forEach((buffer, region) => {
    for (let start = 0, lastUsed = 0; start < Math.min(buffer.byteLength, lastUsed + LONGEST_GAP); start += CHUNK) {
      const chunk = Buffer.from(buffer, start, Math.min(CHUNK, buffer.byteLength - start));
      if (chunk.compare(zeros, 0, chunk.length) === 0) continue;
      lastUsed = start;
      chunks.set(addressOf(region, start), new Int32Array(buffer, start, chunk.length / 4).slice());
    }
  });
  return chunks;
}

/** How many words `work` leaves changed without an atomic write. */
export async function plainStores(log, work) {
  let before;
  let after;
  const atomic = await atomicWrites(log, async () => {
    before = snapshot();
    await work();
    after = snapshot();
  });
  const empty = new Int32Array(CHUNK / 4);
  let count = 0;
  for (const first of new Set([...before.keys(), ...after.keys()])) {
    const [was, is] = [before.get(first) ?? empty, after.get(first) ?? empty];
    for (let word = 0; word < Math.min(was.length, is.length); word++) {
      if (was[word] !== is[word] && !atomic.has(first + word)) count++;
    }
  }
  return count;
}
