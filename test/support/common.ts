export const AN_HOUR = 3_600_000;

/** For `expect.poll`, which by default gives up after a second: too soon on a busy machine. */
export const PATIENTLY = { interval: 5, timeout: 30_000 };

export const range = (length: number) => Array.from({ length }, (_, i) => i);

export async function collect<T>(items: AsyncIterable<T>): Promise<T[]> {
  const collected: T[] = [];
  for await (const item of items) collected.push(item);
  return collected;
}

/** What `promise` rejects with. */
export const errorOf = (promise: PromiseLike<unknown>) =>
  Promise.resolve(promise).then(
    (value) => Promise.reject(new Error(`expected a failure, but got ${String(value)}`)),
    (error) => error,
  );
