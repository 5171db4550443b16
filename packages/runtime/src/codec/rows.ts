// The items of long lists. Most are records that are alike, and once many of one shape have passed, row-code.ts compiles a
// function for them.
import type { Decoder } from './decoder.js';
import type { Encoder } from './encoder.js';
import { Tag } from './format.js';
import { compileRowReader, compileRowWriter, type ReadRow, type WriteRow } from './row-code.js';

const ROWS_TO_COMPILE = 256;
/** This bounds the code that a thread keeps. */
const MAX_COMPILED = 256;

/** The compiled functions of one side, by the shape of their records. */
class Rows<F> {
  private readonly known = new Map<number, { rows: number; code: F | undefined }>();
  private compiled = 0;

  constructor(private readonly compile: (sample: unknown) => F | undefined) {}

  /** The function for items like `sample`, which lies at `at`, if it has one by now. */
  after(sample: unknown, bytes: Buffer, at: number): F | undefined {
    const id = bytes[at + 1] | (bytes[at + 2] << 8) | (bytes[at + 3] << 16) | (bytes[at + 4] << 24);
    let entry = this.known.get(id);
    if (entry === undefined) this.known.set(id, (entry = { rows: 0, code: undefined }));
    if (entry.rows < ROWS_TO_COMPILE && ++entry.rows === ROWS_TO_COMPILE && this.compiled++ < MAX_COMPILED) {
      entry.code = this.compile(sample);
    }
    return entry.code;
  }
}

const writers = new Rows(compileRowWriter);
const readers = new Rows(compileRowReader);

export function writeItems(encoder: Encoder, list: unknown[], length: number): void {
  let write: WriteRow | undefined;
  for (let i = 0; i < length; i++) {
    const item = list[i];
    if (write !== undefined && write(encoder, item)) continue;
    const at = encoder.position;
    encoder.value(item);
    if (encoder.bytes[at] === Tag.Shaped) write = writers.after(item, encoder.bytes, at);
  }
}

/** Only for a message without aliases, since it numbers no objects. */
export function readItems(decoder: Decoder, list: unknown[], length: number): void {
  const { bytes } = decoder;
  let read: ReadRow | undefined;
  let view: DataView | undefined;
  for (let i = 0; i < length; i++) {
    const at = decoder.position;
    const row = read?.(decoder, (view ??= new DataView(bytes.buffer, bytes.byteOffset, bytes.length)));
    list[i] = row ?? decoder.value();
    if (row === undefined && bytes[at] === Tag.Shaped) read = readers.after(list[i], bytes, at);
  }
}
