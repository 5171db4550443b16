// A Fastify server whose CPU work runs in a pool: with 503s, cancellation, a streamed reply, request ids and a drain.
import { AsyncLocalStorage } from 'node:async_hooks';
import { Readable } from 'node:stream';
import Fastify, { type FastifyReply } from 'fastify';
import { carry, config, type Op, perWorker, Pool, PoolFullError } from 'manycore';
import { wholeNumber } from './support/arguments.js';

// What runs on the workers.

const requestId = perWorker(() => carry('request id', new AsyncLocalStorage<string>()));

function log(msg: string): void {
  console.log(JSON.stringify({ reqId: requestId.getStore(), msg }));
}

function isPrime(n: number): boolean {
  for (let divisor = 2; divisor * divisor <= n; divisor++) if (n % divisor === 0) return false;
  return n > 1;
}

/** The loader puts safepoints into a generator's loops, so this stops as soon as it is cancelled. */
function* countPrimes(limit: number): Op<number> {
  let [n, count] = [0, 0];
  log('counting');
  try {
    for (; n < limit; n++) if (isPrime(n)) count++;
    return count;
  } finally {
    log(n < limit ? 'stopped counting' : 'counted');
  }
}

/** It runs only a little ahead of the client, however slowly that reads. */
async function* listPrimes(limit: number): AsyncGenerator<string> {
  let n = 0;
  try {
    while (n < limit) {
      let lines = '';
      for (const end = Math.min(limit, n + 50_000); n < end; n++) if (isPrime(n)) lines += `${n}\n`;
      yield lines;
    }
  } finally {
    log(n < limit ? 'stopped listing' : 'listed');
  }
}

// The server.

const pool = new Pool(countPrimes, { name: 'primes', maxQueue: 4 * config().maxCpu });
const app = Fastify({ logger: true, requestIdHeader: 'x-request-id' });

/** Aborts if the client leaves before it has the whole reply. */
function untilClientLeaves({ raw }: FastifyReply): AbortSignal {
  const controller = new AbortController();
  raw.once('close', () => raw.writableFinished || controller.abort());
  return controller.signal;
}

let unfinished = 0;

app.addHook('onRequest', (request, reply, done) => {
  unfinished++;
  reply.raw.once('close', () => unfinished--);
  requestId.run(request.id, done);
});

app.setErrorHandler((error, _request, reply) => {
  if (error instanceof PoolFullError) return reply.code(503).header('retry-after', 1).send({ error: 'too busy' });
  return reply.raw.destroyed ? reply.code(499).send() : reply.send(error);
});

type Route = { Params: { limit: number } };
const schema = { params: { type: 'object', properties: { limit: { type: 'integer', minimum: 0, maximum: 1e12 } } } };

app.get<Route>('/count/:limit', { schema }, async (request, reply) => {
  return { primes: await pool.with({ signal: untilClientLeaves(reply) }).run(request.params.limit) };
});

// Fastify sends no header before the first chunk, so a full queue is a 503 here too.
app.get<Route>('/list/:limit', { schema }, (request, reply) => {
  const chunks = pool.with({ body: listPrimes, signal: untilClientLeaves(reply) }).stream(request.params.limit);
  return reply.send(Readable.from(chunks));
});

async function drain(): Promise<void> {
  app.log.info('draining');
  // Fastify takes no more requests, but would wait for every connection that a client keeps open.
  const sweep = setInterval(() => unfinished === 0 && app.server.closeAllConnections(), 50);
  await app.close();
  clearInterval(sweep);
  await pool.close();
  app.log.info('drained');
}

await pool.ready();
const url = await app.listen({ host: '127.0.0.1', port: wholeNumber(0, 'the port', 3000, 0) });
process.once('SIGTERM', drain);
app.log.info(`try ${url}/count/10000000 and ${url}/list/10000000`);
