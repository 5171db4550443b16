import { releaseProxy, wrap } from 'comlink';
import { blocking, Ractor } from 'manycore';
import { endpoint } from 'manycore/comlink';
import { expect, test } from 'vitest';
import { useRuntime } from '../support/workers.js';
import { advises } from './follow.js';

useRuntime();

test('an endpoint is made in a body or by its caller, and anew once it is released', async () => {
  const ractor = Ractor.spawn(async () => {
    const { expose } = await import('comlink');
    expose(() => 'called', (await import('manycore/comlink')).endpoint());
    await Ractor.receive();
  });
  const inBlocking = async (other: Ractor) => void (await import('manycore/comlink')).endpoint(other);
  await advises('make it outside', () => blocking(inBlocking, ractor));
  const other = wrap<() => string>(endpoint(ractor));
  await other();
  const first = endpoint(ractor);
  const proxy = wrap<() => string>(first);
  expect(await proxy()).toBe('called');
  await proxy[releaseProxy]();
  await advises('make a new endpoint()', () => wrap<() => string>(first)());
  expect(await wrap<() => string>(endpoint(ractor))()).toBe('called');
  await other();
  ractor.send('end');
});
