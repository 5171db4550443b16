// The same servers on manycore/io and on node:net. Each gives `{ port, connections() }`.
import { once } from 'node:events';
import { createServer } from 'node:net';

export const REPLY = Buffer.from(
  'HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\nContent-Length: 13\r\n\r\nHello, world!',
);
const BLANK_LINE = [13, 10, 13, 10];

/** Finds where requests end, even across chunks. */
class Requests {
  matched = 0;

  countIn(chunk) {
    let { matched } = this;
    let count = 0;
    for (let at = 0; at < chunk.length; at++) {
      matched = chunk[at] === BLANK_LINE[matched] ? matched + 1 : 0;
      if (matched === BLANK_LINE.length) [count, matched] = [count + 1, 0];
    }
    this.matched = matched;
    return count;
  }
}

export async function manycoreServer() {
  const [{ Thread }, { TCPServer }] = await Promise.all([import('manycore'), import('manycore/io')]);
  const server = await TCPServer.listen();
  let connections = 0;
  function* answer(socket) {
    const requests = new Requests();
    try {
      for (let chunk; (chunk = yield* socket.readPartial(65_536)) !== null;) {
        for (let count = requests.countIn(chunk); count > 0; count--) yield* socket.write(REPLY);
      }
    } catch (error) {
      if (error.code !== 'ECONNRESET' && error.code !== 'EPIPE') throw error;
    } finally {
      socket.close();
    }
  }
  Thread.spawn(function* () {
    for (; ; connections++) Thread.spawn(answer, yield* server.accept());
  });
  return { port: server.port, connections: () => connections };
}

export async function nodeServer() {
  let connections = 0;
  const server = createServer({ noDelay: true }, (socket) => {
    const requests = new Requests();
    connections++;
    socket.on('error', () => socket.destroy());
    socket.on('data', (chunk) => {
      for (let count = requests.countIn(chunk); count > 0; count--) socket.write(REPLY);
    });
  });
  await once(server.listen({ host: '127.0.0.1', port: 0, backlog: 65_535 }), 'listening');
  return { port: server.address().port, connections: () => connections };
}
