import { readFileSync } from 'node:fs';
import { Socket } from 'node:net';
import { ClosedError, MovedError, Ractor, RactorError, registerClass, type RemoteError } from 'manycore';
import { describe, expect, test } from 'vitest';
import { placements } from './placements.js';

function failureOf(ractor: Ractor<unknown>): Promise<Error & Record<string, unknown>> {
  return ractor.value().then(
    () => expect.unreachable(),
    (error: RemoteError) => error.cause as never,
  );
}

describe.each(placements)('%s', (_, carry) => {
  test.each([Error, TypeError, SyntaxError, ClosedError, MovedError])(
    '%o keeps its class and all else',
    async (Class) => {
      const error = Object.assign(new Class('outer', { cause: new RangeError('inner') }), { detail: { ids: [1] } });
      const arrived = await carry(error);
      expect(Object.getPrototypeOf(arrived)).toBe(Class.prototype);
      expect(Object.getOwnPropertyDescriptors(arrived).cause.enumerable).toBe(false);
      expect(Object.entries(arrived)).toEqual([['detail', { ids: [1] }]]);
      expect([arrived.message, arrived.stack]).toEqual(['outer', error.stack]);
      expect(arrived.cause).toBeInstanceOf(RangeError);
    },
  );

  test('an AggregateError keeps its errors, and a DOMException its name and code', async () => {
    const arrived = await carry(new AggregateError([AbortSignal.abort().reason], 'all failed'));
    expect(arrived).toBeInstanceOf(AggregateError);
    expect(arrived.errors[0]).toBeInstanceOf(DOMException);
    expect([arrived.errors[0].name, arrived.errors[0].code]).toEqual(['AbortError', 20]);
  });

  test('a system error keeps its code, errno and path', async () => {
    const error = await Promise.resolve('/no/such/file')
      .then(readFileSync)
      .catch((thrown) => thrown);
    expect({ ...(await carry(error)) }).toEqual({ ...error, code: 'ENOENT' });
  });

  test('an unregistered subclass arrives as its nearest known class, with its name and code', async () => {
    class Refused extends RactorError {
      override get name() {
        return 'Refused';
      }
    }
    const arrived = await carry(new Refused('no'));
    expect(Object.getPrototypeOf(arrived)).toBe(RactorError.prototype);
    expect([arrived.name, arrived.code, arrived.message]).toEqual(['Refused', 'ERR_RACTOR', 'no']);
  });

  test('only what cannot be sent is dropped from an error', async () => {
    const shared = { kept: true };
    const error = Object.assign(new Error('request failed'), {
      toJSON: () => ({}),
      socket: new Socket(),
      config: { url: '/a', hooks: [() => {}, 2], validate() {}, tag: Symbol('tag'), shared },
    });
    Object.defineProperty(error, 'lazy', { enumerable: true, get: () => expect.unreachable() });
    const [arrived, after] = await carry([Object.assign(error, { self: error }), shared] as const);
    expect(Object.keys(arrived)).toEqual(['config', 'self']);
    expect(arrived.config).toStrictEqual({ url: '/a', hooks: [undefined, 2], shared });
    expect(arrived.self).toBe(arrived);
    expect(arrived.config.shared).toBe(after);
  });

  test('what an error may drop is still refused beside it', async () => {
    const retry = () => {};
    await expect(carry([Object.assign(new Error(), { retry }), retry])).rejects.toThrow(/function retry/);
  });
});

test("a thrown subclass keeps its fields, cause and the worker's stack, and its class once registered", async () => {
  const fail = () =>
    Ractor.spawn(function chargeCard() {
      class PaymentError extends TypeError {
        override name = 'PaymentError';
        code = 'E_DECLINED';
        card = { last4: '4242' };
      }
      registerClass(PaymentError);
      throw new PaymentError('declined', { cause: new Error('limit') });
    });
  const fields = { name: 'PaymentError', message: 'declined', code: 'E_DECLINED', card: { last4: '4242' } };

  const unknown = await failureOf(fail());
  expect(unknown).toBeInstanceOf(TypeError);
  expect(unknown).toMatchObject({ ...fields, cause: { message: 'limit' } });
  expect(unknown.stack).toContain('chargeCard');

  class Declined extends TypeError {}
  registerClass(Declined, 'PaymentError');
  const known = await failureOf(fail());
  expect(known).toBeInstanceOf(Declined);
  expect(known).toMatchObject(fields);
});

test("an HTTP client's error, with toJSON, a function and a cycle, reaches the caller", async () => {
  const error = await failureOf(
    Ractor.spawn(function request() {
      const failure = Object.assign(new Error('status 503'), { code: 'ERR_BAD_RESPONSE', toJSON: () => ({}) });
      throw Object.assign(failure, { response: { status: 503, error: failure, abort() {} } });
    }),
  );
  expect([error.message, error.code, 'toJSON' in error]).toEqual(['status 503', 'ERR_BAD_RESPONSE', false]);
  expect(error.response).toEqual({ status: 503, error });
  expect(error.stack).toContain('request');
});
