import { invalidType, outOfRange, show } from '#runtime:errors';

export interface ValueType {
  size: number;
  get(bytes: Buffer, at: number): number | bigint;
  set(bytes: Buffer, at: number, value: unknown): void;
}

function float(name: string, size: 4 | 8, order: 'LE' | 'BE'): ValueType {
  const kind = size === 4 ? 'Float' : 'Double';
  const read = Buffer.prototype[`read${kind}${order}`];
  const write = Buffer.prototype[`write${kind}${order}`];
  return {
    size,
    get: (bytes, at) => read.call(bytes, at),
    set(bytes, at, value) {
      if (typeof value !== 'number') throw invalidType(`a value of type ${name} is a number, not ${show(value)}`);
      write.call(bytes, value, at);
    },
  };
}

function integer(name: string, size: number, signed: boolean, order: 'LE' | 'BE'): ValueType {
  const bits = size * 8;
  const least = signed ? -(2n ** BigInt(bits - 1)) : 0n;
  const most = least + 2n ** BigInt(bits) - 1n;
  const [below, above] = [Number(least), Number(most)];
  function check(value: unknown): asserts value is number | bigint {
    if (typeof value !== 'number' && typeof value !== 'bigint') {
      throw invalidType(`a value of type ${name} is a number or a bigint, not ${show(value)}`);
    }
    const fits =
      typeof value === 'bigint'
        ? value >= least && value <= most
        : Number.isSafeInteger(value) && value >= below && value <= above;
    if (!fits) throw outOfRange(`a value of type ${name} is a whole number from ${least} to ${most}, not ${value}`);
  }
  if (size <= 4) {
    const read = Buffer.prototype[`read${signed ? 'Int' : 'UInt'}${order}`];
    const write = Buffer.prototype[`write${signed ? 'Int' : 'UInt'}${order}`];
    return {
      size,
      get: (bytes, at) => read.call(bytes, at, size),
      set(bytes, at, value) {
        check(value);
        write.call(bytes, Number(value), at, size);
      },
    };
  }
  /** The offsets of its 64-bit words, the least significant first. */
  const words = size === 8 ? [0] : order === 'LE' ? [0, 8] : [8, 0];
  return {
    size,
    get(bytes, at) {
      const value = words.reduceRight((high, word) => (high << 64n) | bytes[`readBigUInt64${order}`](at + word), 0n);
      return signed ? BigInt.asIntN(bits, value) : value;
    },
    set(bytes, at, value) {
      check(value);
      for (const [index, word] of words.entries()) {
        bytes[`writeBigUInt64${order}`](BigInt.asUintN(64, BigInt(value) >> BigInt(64 * index)), at + word);
      }
    },
  };
}

const types = new Map<unknown, ValueType>();

/** Lower case is little-endian, upper case big-endian. */
export function valueType(name: unknown): ValueType {
  let type = types.get(name);
  if (type !== undefined) return type;
  if (typeof name !== 'string' || !/^([US]8|[usUS](16|32|64|128)|[fF](32|64))$/.test(name)) {
    throw invalidType(
      `${show(name)} is no IOBuffer type: there are U8 and S8; u, s, U and S with 16, 32, 64 or 128; f and F with 32 or 64`,
    );
  }
  const letter = name[0].toLowerCase();
  const order = letter === name[0] ? 'LE' : 'BE';
  const size = Number(name.slice(1)) / 8;
  type = letter === 'f' ? float(name, size as 4 | 8, order) : integer(name, size, letter === 's', order);
  types.set(name, type);
  return type;
}
