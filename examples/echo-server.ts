// An echo server with a green thread for each connection. With a port it serves; without, it tries itself out.
import { all, Thread, type Op } from 'manycore';
import { TCPServer, TCPSocket } from 'manycore/io';
import { wholeNumber } from './support/arguments.js';

function* echo(socket: TCPSocket): Op {
  try {
    for (let bytes; (bytes = yield* socket.readPartial(65_536)) !== null;) yield* socket.write(bytes);
  } catch (error) {
    // A client that vanishes is nothing to report.
    if (!['ECONNRESET', 'EPIPE'].includes((error as NodeJS.ErrnoException).code ?? '')) throw error;
  } finally {
    yield* socket.close();
  }
}

function* say(port: number, text: string): Op<string> {
  using socket = yield* TCPSocket.connect({ port });
  yield* socket.write(text);
  yield* socket.closeWrite();
  return yield* socket.readText();
}

const isTrial = process.argv.length === 2;
const server = await TCPServer.listen({ port: wholeNumber(0, 'the port', 0, 0) });
console.log(`echoing on 127.0.0.1:${server.port}`);

const acceptor = Thread.spawn(function* () {
  for (;;) Thread.spawn(echo, yield* server.accept());
});

if (isTrial) {
  const texts = Array.from({ length: 100 }, (_, index) => `hello from client ${index}`);
  const echoes = await all(texts.map((text) => say(server.port, text)));
  console.log(`${echoes.filter((echoed, index) => echoed === texts[index]).length} of 100 clients got their text back`);
  acceptor.kill();
  await server.close();
}
