// A shape is the key list of a plain object. One that keeps coming back is interned process-wide, so that a message
// carries its id instead of its keys, and each side gets code of its own for it.
import { nodeWords, SHAPES } from '../memory/nodes.js';
import { findText, internText, readText } from '../memory/shared-text.js';
import { compile } from './compile.js';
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

const textOf = (keys: string[]): string => PREFIX + JSON.stringify(keys);

/** The id of the shape with these keys, if any thread has interned it, or 0. */
export const findShape = (keys: string[]): number => findText(textOf(keys));

function intern(shape: Shape, keys: string[]): void {
  const id = findShape(keys) || (takeRoomForShape() ? internText(textOf(keys), 'optional') : 0);
  if (id === 0) return;
  if (!writers.has(id)) writers.set(id, makeWriter(id, keys));
  shape.write = writers.get(id)!;
  shape.id = id;
}

function takeRoomForShape(): boolean {
  return Atomics.load(nodeWords, SHAPES) < MAX_INTERNED && Atomics.add(nodeWords, SHAPES, 1) < MAX_INTERNED;
}

// Once a process has read bytes from the network, any key may be a stranger's. From then on no key is written into code,
// however well it is quoted: the code takes them from an array, which costs a little until V8 has compiled it.
const FOREIGN_KEYS = 'keys may be foreign';

export function distrustKeys(): void {
  internText(FOREIGN_KEYS, 'required');
}

/** Writes keys as expressions, and as fields of a literal, for code that is given `keys`. */
export function keySpeller(): { keys: string[]; spell(key: string): string; field(key: string): string } {
  const keys: string[] = [];
  const areTrusted = findText(FOREIGN_KEYS) === 0;
  const spell = (key: string): string => (areTrusted ? JSON.stringify(key) : `keys[${keys.push(key) - 1}]`);
  // Only as a computed key does __proto__ make a property.
  const field = (key: string): string => (areTrusted && key !== '__proto__' ? spell(key) : `[${spell(key)}]`);
  return { keys, spell, field };
}

function makeWriter(id: number, names: string[]): Shape['write'] {
  const { spell, keys } = keySpeller();
  const body = names.map((key) => `sink.value(object[${spell(key)}]);`).join('');
  return (
    compile<Shape['write']>(`return function write${id}(sink, object) { ${body} };`, { keys }) ??
    ((sink, object) => {
      for (let i = 0; i < names.length; i++) sink.value(object[names[i]]);
    })
  );
}

function makeReader(id: number, names: string[]): ReadShape {
  const { spell, field, keys } = keySpeller();
  const literal = (value: string) => names.map((key) => `${field(key)}: ${value}`);
  // The id makes its text unlike any other's, with which V8 would have it share what it learns.
  const body = `return function read${id}(source) {
    if (source.objects === null) return { ${literal('source.value()')} };
    const object = { ${literal('undefined')} };
    source.objects.push(object);
    ${names.map((key) => `object[${spell(key)}] = source.value();`).join('')}
    return object;
  };`;
  return (
    compile<ReadShape>(body, { keys }) ??
    ((source) => {
      const object: Fields = {};
      source.objects?.push(object);
      for (let i = 0; i < names.length; i++) setField(object, names[i], source.value());
      return object;
    })
  );
}

export function loadReader(id: number): ReadShape {
  const text = readText(id);
  if (!text.startsWith(PREFIX)) throw corrupt('it names an unknown shape');
  const reader = makeReader(id, JSON.parse(text.slice(PREFIX.length)));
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
