// An unmodified Express app on every core, behind one port. With a port it serves; without, it tries itself out.
import { config, move, Ractor, Thread } from 'manycore';
import { TCPServer, TCPSocket } from 'manycore/io';
import { wholeNumber } from './support/arguments.js';

/** Loads the app on this worker, and gives it each connection that arrives as a Node stream. */
async function host(): Promise<void> {
  const { createServer } = await import('node:http');
  const { app } = await import('./support/express-app.js');
  const http = createServer(app);
  for (;;) http.emit('connection', (await Ractor.receive<TCPSocket>()).toStream());
}

const hosts = Array.from({ length: config().maxCpu }, (_, worker) =>
  Ractor.with<TCPSocket>({ worker, daemon: true }).spawn(host),
);

const isTrial = process.argv.length === 2;
const server = await TCPServer.listen({ port: wholeNumber(0, 'the port', 0, 0) });
console.log(`try http://127.0.0.1:${server.port}/fib/30`);

const acceptor = Thread.spawn(function* () {
  for (;;) for (const next of hosts) next.send(move(yield* server.accept()));
});

if (isTrial) {
  const ask = async () => {
    await using client = await TCPSocket.connect({ port: server.port });
    await client.write('GET /fib/25 HTTP/1.0\r\n\r\n');
    return JSON.parse((await client.readText()).split('\r\n\r\n')[1]) as { fib: number; thread: number };
  };
  const answers = await Promise.all([...hosts, ...hosts].map(ask));
  const threads = new Set(answers.map(({ thread }) => thread));
  console.log(`fib(25) = ${answers[0].fib}: ${answers.length} requests were answered on ${threads.size} workers`);
  acceptor.kill();
  await server.close();
}
