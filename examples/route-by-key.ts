// A key-value server that reads a connection's first line, then moves the socket to the Ractor that owns that key.
// The first line is the key. After it, "add N" adds to the key's counter, and anything else only reads it.
// With a port it serves; without, it tries itself out.
import { config, move, Ractor, Thread, timeout, type Op } from 'manycore';
import { TCPServer, TCPSocket } from 'manycore/io';
import { wholeNumber } from './support/arguments.js';

type Arrival = [key: string, socket: TCPSocket];
const LINE = Object.freeze({ chomp: true, maxLineLength: 1024 });

/** Only this Ractor ever sees its keys, so its counters need no lock. */
function* shard(name: string): Op {
  const counters = new Map<string, number>();
  function* serve(key: string, connection: TCPSocket): Op {
    using socket = connection;
    // Lines that came together with the key were already buffered, and have moved with the socket.
    for (let line; (line = yield* socket.gets(LINE)) !== null;) {
      counters.set(key, (counters.get(key) ?? 0) + Number(/^add (-?\d+)$/.exec(line)?.[1] ?? 0));
      yield* socket.write(`${key} = ${counters.get(key)} (${name})\n`);
    }
  }
  for (;;) Thread.spawn(serve, ...(yield* Ractor.receive<Arrival>()));
}

const shards = Array.from({ length: config().maxCpu }, (_, worker) =>
  Ractor.with<Arrival>({ worker, daemon: true }).spawn(shard, `shard ${worker}`),
);
const ownerOf = (key: string) =>
  shards[Buffer.from(key).reduce((hash, byte) => (hash * 31 + byte) >>> 0, 0) % shards.length];

function* route(connection: TCPSocket): Op {
  using socket = connection;
  const key = yield* timeout(30_000, socket.gets(LINE));
  if (key !== null) ownerOf(key).send([key, move(socket)]);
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
