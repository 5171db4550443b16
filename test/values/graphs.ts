import fc from 'fast-check';

const codeUnit = fc.oneof(fc.integer({ min: 0, max: 255 }), fc.integer({ min: 0, max: 0xffff }));
const text = fc.oneof(
  fc.string({ maxLength: 50, size: 'max' }),
  fc.array(codeUnit, { maxLength: 50 }).map((codes) => String.fromCharCode(...codes)),
);
const key = fc.oneof(
  { weight: 6, arbitrary: fc.constantFrom('a', 'b', 'c', '__proto__', 'constructor', '', '"', '0', '7') },
  text,
);
const primitive = fc.oneof(
  fc.constantFrom(undefined, null, true, false, -0, NaN, 191, 192, -1, 2 ** 31, -(2 ** 31)),
  fc.integer(),
  fc.double(),
  fc.bigInt(),
  text,
  fc.tuple(text, fc.constantFrom(10, 10, 10, 4000)).map(([unit, times]) => unit.repeat(times)),
);

const VIEWS = [Uint8Array, Int16Array, Float64Array, BigInt64Array, Uint8ClampedArray, DataView];
const KINDS = [
  'object',
  'object',
  'array',
  'sparse',
  'map',
  'set',
  'error',
  'date',
  'regexp',
  'boxed',
  'view',
] as const;

const node = fc.record({
  kind: fc.constantFrom(...KINDS),
  size: fc.nat(1000),
  slots: fc.array(fc.tuple(key, fc.oneof(fc.record({ link: fc.nat(1000) }), fc.record({ primitive }))), {
    maxLength: 5,
  }),
});
type Node = typeof node extends fc.Arbitrary<infer T> ? T : never;

function emptyObject({ kind, size }: Node, buffers: ArrayBuffer[]): object {
  switch (kind) {
    case 'object':
      return {};
    case 'array':
    case 'sparse':
      return [];
    case 'map':
      return new Map();
    case 'set':
      return new Set();
    case 'error':
      return new [Error, TypeError, RangeError][size % 3](`error ${size}`);
    case 'date':
      return new Date(size === 0 ? NaN : size * 1e9);
    case 'regexp':
      return new RegExp(`a/{${size}}\n`, ['', 'gi', 'suy'][size % 2]);
    case 'boxed':
      return Object([size, `${size}`, BigInt(size), size > 500][size % 4]);
    case 'view':
      return new (VIEWS[size % VIEWS.length] as Uint8ArrayConstructor)(buffers[size % 20 === 0 ? 1 : 0], size & 8, 2);
  }
}

function build(nodes: Node[]): unknown {
  const buffers = [64, 130_000].map((length) => Buffer.alloc(length, 'pattern').buffer as ArrayBuffer);
  const objects = nodes.map((each) => emptyObject(each, buffers));
  nodes.forEach(({ kind, size, slots }, index) => {
    const object = objects[index];
    for (const [name, slot] of slots) {
      const value = 'link' in slot ? objects[slot.link % objects.length] : slot.primitive;
      const field = { value, enumerable: true, writable: true, configurable: true };
      if (object instanceof Map) object.set(size % 2 ? name : value, value);
      else if (object instanceof Set) object.add(value);
      else if (kind === 'array') (object as unknown[]).push(value);
      else if (kind === 'object' || (kind === 'sparse' && name !== 'length'))
        Object.defineProperty(object, name, field);
    }
    if (kind === 'sparse' && size % 2) (object as unknown[]).length += size;
  });
  return objects;
}

/** Values that structuredClone carries, with cycles and aliases. */
export const cloneable = fc.oneof(primitive, fc.jsonValue(), {
  weight: 6,
  arbitrary: fc.array(node, { minLength: 1, maxLength: 40, size: 'max' }).map(build),
});

/** All that can be observed of a value, including which of its parts are the same object. */
export function portrait(root: unknown): unknown {
  const numbers = new Map<object, number>();
  const draw = (value: unknown): unknown => {
    if (typeof value !== 'object' || value === null) return value;
    if (numbers.has(value)) return { alias: numbers.get(value) };
    numbers.set(value, numbers.size);
    const name = Object.getPrototypeOf(value).constructor.name;
    if (value instanceof ArrayBuffer) return [name, Buffer.from(value).toString('base64')];
    if (ArrayBuffer.isView(value)) return [name, value.byteOffset, value.byteLength, draw(value.buffer)];
    if (value instanceof Map || value instanceof Set) return [name, [...value.entries()].flat().map(draw)];
    if (value instanceof Error) return [name, value.message, value.stack];
    if (value instanceof RegExp) return [name, String(value)];
    if (name !== 'Object' && name !== 'Array') return [name, value.valueOf()];
    const fields = Object.entries(value).map(([field, part]) => [field, draw(part)]);
    return [name, Array.isArray(value) && value.length, fields];
  };
  return draw(root);
}
