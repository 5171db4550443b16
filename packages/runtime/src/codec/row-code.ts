// @lazy: only a thread that sends or receives hundreds of like records needs it.
//
// A sample record gives a plan of what each field holds, all the way down, and each side compiles one function for a whole
// record. V8 then knows the hidden class of every part, and drops most of the checks. The bytes are the same as `value`
// gives, and any part that is not as planned is left to `value`. The code keeps its place in `at`, and hands that back
// for as long as `value` runs.
import { types } from 'node:util';
import { compile } from './compile.js';
import type { Decoder } from './decoder.js';
import type { Encoder } from './encoder.js';
import { LONG_LIST, Tag } from './format.js';
import { endsTooEarly } from './input.js';
import { inOwnRealm } from './kinds.js';
import { SHORT_TEXT } from './output.js';
import { LONGEST_MADE, makeText, putText } from './row-text.js';
import { findShape, keySpeller } from './shapes.js';

/** These bound the size of a function. */
const MAX_PARTS = 96;
const MAX_LEVELS = 4;

interface RecordPlan {
  id: number;
  keys: string[];
  fields: Plan[];
}
/** A plan in an array is for a short array of such items. */
type Plan = 'string' | 'number' | 'boolean' | 'any' | RecordPlan | [Plan];

/** It runs no getter and no trap. */
function planOf(value: unknown, level: number, room: { parts: number }): Plan {
  const type = typeof value;
  if (type === 'string' || type === 'number' || type === 'boolean') return type;
  if (type !== 'object' || value === null || level === MAX_LEVELS || types.isProxy(value)) return 'any';
  const part = (key: string): Plan => planOf(Object.getOwnPropertyDescriptor(value, key)?.value, level + 1, room);
  if (Array.isArray(value)) return value.length < LONG_LIST ? [part('0')] : 'any';
  if (inOwnRealm(Object.getPrototypeOf(value)) !== Object.prototype) return 'any';
  const keys = Object.keys(value as object);
  const id = keys.length > 0 && keys.length <= room.parts ? findShape(keys) : 0;
  if (id === 0) return 'any';
  room.parts -= keys.length;
  return { id, keys, fields: keys.map(part) };
}

function recordPlanOf(sample: unknown): RecordPlan | undefined {
  const plan = planOf(sample, 0, { parts: MAX_PARTS });
  return typeof plan === 'string' || Array.isArray(plan) ? undefined : plan;
}

const SMALL_INTS = 256 - Tag.SmallInt;

/** False, with nothing written, if `row` is not of its shape. */
export type WriteRow = (encoder: Encoder, row: unknown) => boolean;

/** The most that a writer puts between two checks for room. It checks after `value`, and for each item of an array. */
const ROOM = (MAX_PARTS + MAX_LEVELS) * (SHORT_TEXT + 2);
const MAKE_ROOM = `out.reserve(${ROOM}); ({ bytes, view, position: at } = out);`;

const INDICES = Object.keys(Array.from({ length: LONG_LIST }));

/** Whether a short array has neither holes nor named properties. */
function isDense(array: unknown[], length: number): boolean {
  const keys = Object.keys(array);
  return keys.length === length && (length === 0 || keys[length - 1] === INDICES[length - 1]);
}

/** Each of these ends in an `else`, for a value that is not as planned. */
const WRITE = {
  string: (it: string) => `
    if (typeof ${it} === 'string' && ${it}.length <= ${SHORT_TEXT} && putText(bytes, at, ${it})) at += 2 + ${it}.length;
    else`,
  boolean: (it: string) => `
    if (typeof ${it} === 'boolean') bytes[at++] = ${it} ? ${Tag.True} : ${Tag.False};
    else`,
  number: (it: string) => `
    if (typeof ${it} === 'number') {
      if ((${it} | 0) !== ${it} || Object.is(${it}, -0)) {
        bytes[at] = ${Tag.Double}; view.setFloat64(at + 1, ${it}, true); at += 9;
      } else if (${it} < 0 || ${it} >= ${SMALL_INTS}) {
        bytes[at] = ${Tag.Int32}; view.setInt32(at + 1, ${it}, true); at += 5;
      } else bytes[at++] = ${Tag.SmallInt} + ${it};
    } else`,
};

export function compileRowWriter(sample: unknown): WriteRow | undefined {
  const root = recordPlanOf(sample);
  if (root === undefined) return undefined;
  const { spell, keys } = keySpeller();

  // The `in` and the `length` tell V8 the hidden class, from which it knows the prototype without a call.
  const record = (plan: RecordPlan, it: string): string => `
    if (typeof ${it} === 'object' && ${it} !== null && !Array.isArray(${it}) && !ArrayBuffer.isView(${it})
      && (found = Object.keys(${it})).length === ${plan.keys.length}
      ${plan.keys.map((key, i) => `&& found[${i}] === ${spell(key)}`).join(' ')}
      && ${spell(plan.keys[0])} in ${it} && Object.getPrototypeOf(${it}) === RECORD && out.enter(${it})) {
      bytes[at] = ${Tag.Shaped}; view.setInt32(at + 1, ${plan.id}, true); at += 5;
      ${plan.keys.map((key, i) => part(plan.fields[i], `${it}[${spell(key)}]`, `${it}_`)).join('')}
      out.depth--;
    } else`;

  const array = (item: Plan, it: string): string => `
    let length;
    if (Array.isArray(${it}) && (length = ${it}.length) < ${LONG_LIST} && Object.getPrototypeOf(${it}) === Array.prototype
      && isDense(${it}, length) && out.enter(${it})) {
      bytes[at++] = ${Tag.Array}; bytes[at++] = length;
      for (let i = 0; i < length; i++) {
        if (at + ${ROOM} > bytes.length) { out.position = at; ${MAKE_ROOM} }
        ${part(item, `${it}[i]`, `${it}_`)}
      }
      out.depth--;
    } else`;

  function part(plan: Plan, source: string, it: string): string {
    let planned = '';
    if (Array.isArray(plan)) planned = array(plan[0], it);
    else if (plan !== 'any') planned = typeof plan === 'string' ? WRITE[plan](it) : record(plan, it);
    return `{ const ${it} = ${source}; ${planned} { out.position = at; out.value(${it}); ${MAKE_ROOM} } }`;
  }

  const body = `return function writeRow(out, row) {
    let found, bytes, view, at;
    ${MAKE_ROOM}
    ${record(root, 'row')} return false;
    out.position = at;
    return true;
  };`;
  return compile(body, { keys, isDense, putText, RECORD: Object.getPrototypeOf(sample) });
}

/** Undefined, with nothing read, if the next value is not of its shape. `view` spans the decoder's bytes. */
export type ReadRow = (decoder: Decoder, view: DataView) => object | undefined;

const READ = {
  string: (it: string) => `
    if (bytes[at] === ${Tag.Latin1} && (tag = bytes[at + 1]) <= ${LONGEST_MADE}) {
      ${it} = makeText(bytes, at + 2, tag); at += 2 + tag;
    } else`,
  boolean: (it: string) => `
    if ((tag = bytes[at]) === ${Tag.True} || tag === ${Tag.False}) { ${it} = tag === ${Tag.True}; at++; }
    else`,
  number: (it: string) => `
    if ((tag = bytes[at]) >= ${Tag.SmallInt}) { ${it} = tag - ${Tag.SmallInt}; at++; }
    else if (tag === ${Tag.Int32}) { ${it} = view.getInt32(at + 1, true); at += 5; }
    else if (tag === ${Tag.Double}) { ${it} = view.getFloat64(at + 1, true); at += 9; }
    else`,
};

export function compileRowReader(sample: unknown): ReadRow | undefined {
  const root = recordPlanOf(sample);
  if (root === undefined) return undefined;
  const { field, keys } = keySpeller();

  const record = (plan: RecordPlan, it: string): string => `
    if (bytes[at] === ${Tag.Shaped} && view.getInt32(at + 1, true) === ${plan.id}) {
      at += 5;
      ${plan.fields.map((each, i) => part(each, `${it}_${i}`)).join('')}
      ${it} = { ${plan.keys.map((key, i) => `${field(key)}: ${it}_${i}`)} };
    } else`;

  const array = (item: Plan, it: string): string => `
    if (bytes[at] === ${Tag.Array} && bytes[at + 1] < ${LONG_LIST}) {
      const length = bytes[at + 1];
      at += 2;
      ${it} = new Array(length);
      for (let i = 0; i < length; i++) { ${part(item, `${it}_`)} ${it}[i] = ${it}_; }
    } else`;

  function part(plan: Plan, it: string): string {
    let planned = '';
    if (Array.isArray(plan)) planned = array(plan[0], it);
    else if (plan !== 'any') planned = typeof plan === 'string' ? READ[plan](it) : record(plan, it);
    return `let ${it}; ${planned} { source.position = at; ${it} = source.value(); at = source.position; }`;
  }

  const body = `return function readRow(source, view) {
    const { bytes } = source;
    let at = source.position, tag, row;
    ${record(root, 'row')} return undefined;
    if ((source.position = at) > source.end) throw endsTooEarly();
    return row;
  };`;
  return compile(body, { keys, makeText, endsTooEarly });
}
