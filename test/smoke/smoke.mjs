// One use of each part, with nothing but Node: for systems on which the suite does not run.
import assert from 'node:assert/strict';
import { mkdtempSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { blocking, entry, move, Pool, Ractor, SharedMutex, sleep, timeout, TimeoutError } from 'manycore';
import { startTrace } from 'manycore/inspect';
import { IO, TCPServer, TCPSocket } from 'manycore/io';

const checks = {
  async 'Ractors and ports'() {
    const echo = Ractor.spawn(function* () {
      return [yield* Ractor.receive()];
    });
    echo.send(new Map([['é', 1n]]));
    assert.deepEqual(await echo.value(), [new Map([['é', 1n]])]);
  },

  async pools() {
    const inline = new Pool((bytes) => move(bytes.fill(7)));
    assert.equal((await inline.run(move(new Uint8Array(1 << 20)))).at(-1), 7);
    const loaded = new Pool(entry(new URL('./double.mjs', import.meta.url)));
    assert.deepEqual(await Promise.all([1, 2].map((n) => loaded.run(n))), [2, 4]);
    await Promise.all([inline.close(), loaded.close()]);
  },

  async 'errors and timeouts'() {
    const pool = new Pool((ms) => (ms > 0 ? sleep(ms) : JSON.parse('{')));
    await assert.rejects(pool.run(0).then(), SyntaxError);
    await assert.rejects(timeout(10, pool.run(60_000)).then(), TimeoutError);
    await pool.close();
  },

  async 'served objects'() {
    const counter = await Ractor.serve(
      class {
        count = 0;
        add(n) {
          return (this.count += n);
        }
      },
    );
    assert.deepEqual([await counter.add(2), await counter.add(3)], [2, 5]);
  },

  async 'blocking() and shared locks'() {
    const [mutex, count] = [new SharedMutex(), new Int32Array(new SharedArrayBuffer(4))];
    async function add(lock, words) {
      for (let i = 0; i < 200; i++) await lock.synchronize(() => words[0]++);
    }
    await Promise.all([blocking(add, mutex, count), Ractor.spawn(add, mutex, count).join()]);
    assert.equal(count[0], 400);
  },

  async tracing() {
    const folder = mkdtempSync(join(tmpdir(), 'smoke-'));
    const file = join(folder, 'smoke.trace');
    const trace = startTrace(file);
    await Ractor.spawn(() => sleep(1)).join();
    await trace.stop();
    assert.ok(statSync(file).size > 0);
    rmSync(folder, { recursive: true });
  },

  async 'I/O'() {
    if (process.platform === 'win32') return assert.throws(IO.pipe, { code: 'ERR_UNSUPPORTED_PLATFORM' });
    const server = await TCPServer.listen();
    const echo = Ractor.spawn(async (listener) => {
      const socket = await listener.accept();
      await socket.write(await socket.gets());
    }, server);
    const client = await TCPSocket.connect({ port: server.port });
    await client.write('over TCP\n');
    assert.equal(await client.gets(), 'over TCP\n');
    await Promise.all([echo.join(), client.close(), server.close()]);
  },
};

console.log(`Node ${process.version} on ${process.platform}-${process.arch}`);
for (const [name, check] of Object.entries(checks)) {
  await check();
  console.log(`ok ${name}`);
}
