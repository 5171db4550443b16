import { deepStrictEqual } from 'node:assert';
import { createSecretKey, generateKeyPairSync, subtle } from 'node:crypto';
import { BlockList } from 'node:net';
import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { Ractor } from 'manycore';
import { describe, expect, test } from 'vitest';
import { runProgram } from '../support/program.js';
import { cloneable, portrait } from './graphs.js';
import { placements } from './placements.js';

describe.each(placements)('%s', (_, carry) => {
  test('any value arrives as structuredClone delivers it', async () => {
    const property = fc.asyncProperty(cloneable, async (value) => {
      deepStrictEqual(portrait(await carry(value)), portrait(structuredClone(value)));
    });
    await fc.assert(property, { seed: 4, numRuns: 250 });
  });

  test('a recurring shape keeps its keys, their order and its cycles', async () => {
    for (let i = 0; i < 30; i++) {
      const value = JSON.parse('{"z": 1, "__proto__": {"admin": true}, "\\u2028\\"\\\\": 2, "self": null}');
      if (i % 2) value.self = value;
      const arrived = await carry(value);
      expect(portrait(arrived)).toEqual(portrait(value));
      expect(arrived.admin).toBeUndefined();
    }
  });

  test('arrays keep holes and named properties, at any length', async () => {
    const long = Array.from({ length: 1000 }, (_, i) => (i % 100 ? i : undefined));
    const holed = long.slice();
    delete holed[500];
    const balanced = Object.assign([1, 2, 3], { extra: 4 });
    delete balanced[1];
    for (const array of [long, holed, balanced, Object.assign(long.slice(), { total: 1 }), /(?:b)/.exec('abc')]) {
      deepStrictEqual(portrait(await carry(array)), portrait(array));
    }
    const vast = await carry(Object.assign([], { 4_000_000_000: 'far' }));
    expect([vast.length, Object.keys(vast)]).toEqual([4_000_000_001, ['4000000000']]);
  });

  test('an object without a prototype stays without one', async () => {
    const dictionary = Object.assign(Object.create(null), { toString: 1 });
    deepStrictEqual(await carry(dictionary), dictionary);
  });

  test('values from another vm context arrive as ordinary ones', async () => {
    const arrived = await carry(
      runInNewContext('({ list: [new Map([[1, /a/]]), new Date(5)], e: new TypeError("x") })'),
    );
    deepStrictEqual(arrived.list, [new Map([[1, /a/]]), new Date(5)]);
    expect(arrived.e).toBeInstanceOf(TypeError);
  });

  test.each([0, 5, 300, 5000, 100_000, 200_000])(
    'a Buffer of %i bytes stays a Buffer, bare and nested',
    async (size) => {
      const buffer = Buffer.alloc(size, 'abc');
      deepStrictEqual(await carry(buffer), buffer);
      const [first, { again }] = await carry([buffer, { again: buffer }] as const);
      deepStrictEqual(first, buffer);
      expect([first === again, first === buffer]).toEqual([true, false]);
    },
  );

  test('a Buffer that is a window on a larger allocation carries only its own bytes', async () => {
    const slab = Buffer.alloc(400_000, 'secret').fill('.', 1000, 201_000);
    const arrived = await carry(slab.subarray(1000, 201_000));
    expect(Buffer.from(arrived.buffer).toString()).toBe('.'.repeat(200_000));
  });

  test.each([16, 200_000])('views on one buffer of %i bytes still share it', async (size) => {
    const whole = Buffer.alloc(size);
    const arrived = await carry({ whole, tail: whole.subarray(8), words: new Int32Array(whole.buffer, 8, 1) });
    arrived.words[0] = -1;
    expect([arrived.whole[8], arrived.tail[0], whole[8]]).toEqual([255, 255, 0]);
  });

  test('very long strings arrive whole, also when several are on their way', async () => {
    const texts = ['é', 'a\ud800', 'xyz'].map((unit) => unit.repeat(1_100_000));
    for (let round = 0; round < 2; round++) {
      const arrived = await Promise.all(texts.map((text) => carry([text, texts[0]])));
      expect(arrived.map(([text, second], i) => text === texts[i] && second === texts[0])).toEqual([true, true, true]);
    }
  });

  test('large bytes are copied at the send', async () => {
    const bytes = new Uint8Array(200_000);
    const arriving = carry(bytes);
    bytes[0] = 1;
    expect((await arriving)[0]).toBe(0);
  });

  test.each([8, 200_000])('a resizable buffer of %i bytes and its views still resize', async (size) => {
    const buffer = new ArrayBuffer(size, { maxByteLength: size * 2 });
    const arrived = await carry({ tracking: new Uint8Array(buffer), fixed: new DataView(buffer, 0, size), buffer });
    arrived.buffer.resize(size * 2);
    expect([arrived.tracking.length, arrived.fixed.byteLength]).toEqual([size * 2, size]);
  });

  test('shared memory stays shared', async () => {
    const memory = new SharedArrayBuffer(16);
    const arrived = await carry({ words: new Int32Array(memory, 4), bytes: Buffer.from(memory, 8, 2) });
    arrived.words[0] = 7;
    arrived.bytes[0] = 9;
    expect([...new Int32Array(memory)]).toEqual([0, 7, 9, 0]);
  });

  test("Node's cloneable objects arrive", async () => {
    const blockList = new BlockList();
    blockList.addAddress('192.0.2.1');
    const sent = {
      secret: createSecretKey(Buffer.from('key')),
      publicKey: generateKeyPairSync('ed25519').publicKey,
      cryptoKey: await subtle.generateKey({ name: 'AES-GCM', length: 128 }, true, ['encrypt']),
      blob: new Blob(['text'], { type: 'text/plain' }),
      module: new WebAssembly.Module(Uint8Array.of(0, 97, 115, 109, 1, 0, 0, 0)),
      blockList,
      file: new File(['file'], 'a.txt'),
      environment: process.env,
    };
    const arrived = await carry(sent);
    expect(arrived.secret.equals(sent.secret) && arrived.publicKey.equals(sent.publicKey)).toBe(true);
    expect(await subtle.exportKey('jwk', arrived.cryptoKey)).toEqual(await subtle.exportKey('jwk', sent.cryptoKey));
    expect([await arrived.blob.text(), arrived.blob.type]).toEqual(['text', 'text/plain']);
    expect([await arrived.file.text(), arrived.environment.PATH]).toEqual(['file', process.env.PATH]);
    expect(arrived.module).toBeInstanceOf(WebAssembly.Module);
    expect(arrived.blockList.check('192.0.2.1')).toBe(true);
  });

  test('a handle arrives as the same handle', async () => {
    const arrived = await carry({ main: Ractor.main, ports: new Set([Ractor.main.defaultPort]) });
    expect(arrived.main).toBe(Ractor.main);
    expect(arrived.ports.has(Ractor.main.defaultPort)).toBe(true);
  });
});

test('a Buffer is a Buffer inside a Ractor, whichever worker sent it', async () => {
  const sender = Ractor.with({ worker: 0 }).spawn(function* () {
    const isBuffer = (bare: unknown, nested: unknown[]) => Buffer.isBuffer(bare) && Buffer.isBuffer(nested[0]);
    const answers = [];
    for (const worker of [0, 1]) {
      answers.push(
        yield* Ractor.with({ worker })
          .spawn(isBuffer, Buffer.from('a'), [Buffer.from('b')])
          .value(),
      );
    }
    return answers;
  });
  expect(await sender.value()).toEqual([true, true]);
});

test('shapes work where code generation is disallowed', async () => {
  const { stdout, stderr } = await runProgram(
    `import { Port } from 'manycore';
     const port = new Port();
     for (let i = 0; i < 50; i++) {
       const value = { i, ['__proto__']: 1, self: null };
       port.send(Object.assign(value, { self: value }));
       const arrived = await port.receive();
       if (i === 49) console.log(arrived.i, Object.keys(arrived).join(), arrived.self === arrived);
     }`,
    { flags: ['--disallow-code-generation-from-strings'] },
  );
  expect({ stdout, stderr }).toEqual({ stdout: '49 i,__proto__,self true\n', stderr: '' });
});
