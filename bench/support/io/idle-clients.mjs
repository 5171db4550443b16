// idle-clients.mjs PORT COUNT: each connection makes one request and then stays open, until the parent goes.
import { once } from 'node:events';
import { connect } from 'node:net';

const [port, count] = process.argv.slice(2).map(Number);
const AT_ONCE = 100;

async function open() {
  const socket = connect(port, '127.0.0.1');
  socket.write('GET / HTTP/1.1\r\n\r\n');
  await once(socket, 'data');
}

process.on('disconnect', () => process.exit());
for (let made = 0; made < count; made += AT_ONCE) await Promise.all(Array.from({ length: AT_ONCE }, open));
process.send('open');
