import { libc } from '#io/system/libc';
import { Thread } from 'manycore';
import { TCPServer, TCPSocket } from 'manycore/io';
import { expect, test, vi } from 'vitest';
import { range } from '../support/common.js';
import { closeAll, outputOf, parked } from './support.js';

test.each([
  ['closes everything', 'await reader.close(); await writer.close();'],
  ['leaves a pipe open', ''],
  ['still writes in an exit listener', `process.on('exit', () => void writer.write('x').unwrap());`],
  ['calls process.exit()', 'process.exit();'],
  ['has a Ractor do I/O', 'await Ractor.spawn((io) => timeout(1, io.gets()).catch(() => {}), reader).join();'],
  ['is terminated', 'await reader.close(); await writer.close(); parentPort.postMessage(0); await sleep(60000);'],
])("a Worker of the program's own that %s leaves no descriptor behind", async (_, rest) => {
  const source = `
    import { isMainThread, parentPort, Worker } from 'node:worker_threads';
    if (isMainThread) {
      const once = () => new Promise((ended) => {
        const worker = new Worker(new URL(import.meta.url)).on('exit', ended).on('message', () => worker.terminate());
      });
      const counts = [];
      for (let i = 0; i < 2; i++) counts.push((await once(), fs.readdirSync('/dev/fd').length));
      console.log(counts[1] - counts[0]);
    } else {
      const [reader, writer] = IO.pipe();
      setTimeout(() => writer.write('x\\n'), 1);
      await reader.gets();
      ${rest}
    }`;
  expect(await outputOf(source)).toBe('0');
});

test('a connection costs the same however many threads wait to accept, and each is served in turn', async () => {
  const server = await TCPServer.listen();
  await closeAll(await TCPSocket.connect({ port: server.port }), await server.accept());
  const acceptors = range(100).map(() => Thread.spawn(() => server.accept()));
  await parked(...acceptors);
  const accept = vi.spyOn(libc, process.platform === 'darwin' ? 'accept' : 'accept4');
  for (const acceptor of acceptors.splice(0, 90)) {
    await closeAll(await TCPSocket.connect({ port: server.port }), await acceptor.value());
  }
  expect(accept.mock.calls.length).toBeLessThan(3 * 90);
  accept.mockRestore();

  const clients = await Promise.all(acceptors.map(() => TCPSocket.connect({ port: server.port })));
  await closeAll(...(await Promise.all(acceptors.map((acceptor) => acceptor.value()))), ...clients, server);
});
