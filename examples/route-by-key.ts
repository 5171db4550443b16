// A key-value server that reads a connection's first line, then moves the socket to the actor for that key.
// The first line is the key. After it, "add N" adds to the key's counter, and anything else only reads it.
// With a port it serves; without, it tries itself out.
import { Actors, move, Thread, timeout, type Op } from 'manycore';
import { TCPServer, TCPSocket } from 'manycore/io';
import { wholeNumber } from './support/arguments.js';

const LINE = Object.freeze({ chomp: true, maxLineLength: 1024 });

class Counter {
  private count = 0;

  constructor(private readonly key: string) {}

  *serve(connection: TCPSocket): Op {
    using socket = connection;
    // Lines that came together with the key were already buffered, and have moved with the socket.
    for (let line; (line = yield* socket.gets(LINE)) !== null;) {
      this.count += Number(/^add (-?\d+)$/.exec(line)?.[1] ?? 0);
      yield* socket.write(`${this.key} = ${this.count}\n`);
    }
  }
}

// A call lasts as long as its connection, so the calls of one key must interleave.
const counters = new Actors(Counter, { interleave: true });

function* route(connection: TCPSocket): Op {
  using socket = connection;
  const key = yield* timeout(30_000, socket.gets(LINE));
  if (key !== null) yield* counters.get(key).serve(move(socket));
}

const isTrial = process.argv.length === 2;
const server = await TCPServer.listen({ port: wholeNumber(0, 'the port', 0, 0) });
console.log(`routing on 127.0.0.1:${server.port}`);

const acceptor = Thread.spawn(function* () {
  for (;;) Thread.spawn(route, yield* server.accept());
});

if (isTrial) {
  for (const request of ['apples\nadd 2\n', 'limes\nadd 10\n', 'apples\nadd 3\nget\n']) {
    await using client = await TCPSocket.connect({ port: server.port });
    await client.write(request);
    await client.closeWrite();
    process.stdout.write(await client.readText());
  }
  acceptor.kill();
  await server.close();
}
