// A shape is the key list of a plain object. One that keeps coming back is interned process-wide, so that a message
// carries its id instead of its keys, and each side gets code of its own for it.
import { nodeWords, SHAPES } from '../memory/nodes.js';
import { findText, internText, readText } from '../memory/shared-text.js';
import { corrupt } from './format.js';

export type Fields = Record<string, unknown>;

interface Sink {
  value(value: unknown): void;
}
interface Source {
  value(): unknown;
  /** Null when the message has no aliases, so that objects need no numbers. */
  objects: unknown[] | null;
}
type ReadShape = (source: Source) => Fields;

// These keep objects that are used as dictionaries from filling the tree or the shared table.
const MAX_KEYS = 64;
const MAX_KEY_LENGTH = 64;
const MAX_NODES = 16_384;
/** In the whole process, since every reader keeps code for each. */
const MAX_INTERNED = 4096;
const SIGHTINGS_TO_INTERN = 8;

const PREFIX = 'shape ';

/** A node in the tree of key lists. */
export class Shape {
  /** Its id in the shared table, or 0. */
  id = 0;
  write: ((sink: Sink, object: Fields) => void) | null = null;
  sightings = 0;
  lastKey = '';
  lastChild: Shape | null = null;
  children: Map<string, Shape> | null = null;
}

let root = new Shape();
let nodes = 0;
const writers = new Map<number, Shape['write']>();
export const readers = new Map<number, ReadShape>();

/** The interned shape with these keys, or null if the keys must travel in the message. */
export function shapeOf(keys: string[]): Shape | null {
  if (keys.length > MAX_KEYS) return null;
  let shape = root;
  for (let i = 0; i < keys.length; i++) {
    const key = keys[i];
    let child = shape.lastChild;
    if (child === null || shape.lastKey !== key) {
      child = shape.children?.get(key) ?? null;
      // Growing by one node a visit means that keys which never come back cost one node, not one each.
      if (child === null) return addChild(shape, key);
      shape.lastKey = key;
      shape.lastChild = child;
    }
    shape = child;
  }
  if (shape.id === 0 && ++shape.sightings === SIGHTINGS_TO_INTERN) intern(shape, keys);
  return shape.id === 0 ? null : shape;
}

function addChild(parent: Shape, key: string): null {
  if (key.length > MAX_KEY_LENGTH || /^\d/.test(key)) return null;
  (parent.children ??= new Map()).set(key, new Shape());
  if (++nodes > MAX_NODES) {
    root = new Shape();
    nodes = 0;
  }
  return null;
}

function intern(shape: Shape, keys: string[]): void {
  const text = PREFIX + JSON.stringify(keys);
  const id = findText(text) || (takeRoomForShape() ? internText(text, 'optional') : 0);
  if (id === 0) return;
  if (!writers.has(id)) writers.set(id, makeWriter(keys));
  shape.write = writers.get(id)!;
  shape.id = id;
}

function takeRoomForShape(): boolean {
  return Atomics.load(nodeWords, SHAPES) < MAX_INTERNED && Atomics.add(nodeWords, SHAPES, 1) < MAX_INTERNED;
}

/** Undefined where code generation is disallowed. */
function compile<F>(parameters: string, body: string): F | undefined {
  try {
    return new Function(parameters, `'use strict'; ${body}`) as F;
  } catch (error) {
    if (error instanceof EvalError) return undefined;
    throw error;
  }
}

function makeWriter(keys: string[]): Shape['write'] {
  const body = keys.map((key) => `sink.value(object[${JSON.stringify(key)}]);`).join('');
  return (
    compile<Shape['write']>('sink, object', body) ??
    ((sink, object) => {
      for (let i = 0; i < keys.length; i++) sink.value(object[keys[i]]);
    })
  );
}

function makeReader(keys: string[]): ReadShape {
  const names = keys.map((key) => JSON.stringify(key));
  // Only as a computed key does __proto__ make a property.
  const literal = (value: string) => names.map((name) => `${name === '"__proto__"' ? `[${name}]` : name}: ${value}`);
  const body = `
    if (source.objects === null) return { ${literal('source.value()')} };
    const object = { ${literal('undefined')} };
    source.objects.push(object);
    ${names.map((name) => `object[${name}] = source.value();`).join('')}
    return object;`;
  return (
    compile<ReadShape>('source', body) ??
    ((source) => {
      const object: Fields = {};
      source.objects?.push(object);
      for (let i = 0; i < keys.length; i++) setField(object, keys[i], source.value());
      return object;
    })
  );
}

export function loadReader(id: number): ReadShape {
  const text = readText(id);
  if (!text.startsWith(PREFIX)) throw corrupt('it names an unknown shape');
  const reader = makeReader(JSON.parse(text.slice(PREFIX.length)));
  readers.set(id, reader);
  return reader;
}

export function defineField(object: object, key: string, value: unknown, enumerable = true): void {
  Object.defineProperty(object, key, { value, enumerable, writable: true, configurable: true });
}

export function setField(object: Fields, key: string, value: unknown): void {
  if (key === '__proto__') defineField(object, key, value);
  else object[key] = value;
}
