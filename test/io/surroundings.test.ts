import { IO } from 'manycore/io';
import { runInNewContext } from 'node:vm';
import { expect, test } from 'vitest';
import { closeAll, outputOf } from './support.js';

test("another realm's bytes can be written", async () => {
  const [reader, writer] = IO.pipe();
  await writer.write(runInNewContext('Uint8Array.of(97, 10)'));
  expect(await reader.gets()).toBe('a\n');
  await closeAll(reader, writer);
});

test('nothing on Object.prototype is taken for an option or a hook', async () => {
  const source = `
    const { withIoScheduler } = await import('manycore/io');
    fs.writeFileSync('kept', 'é\\n');
    await Promise.all(IO.pipe().map((end) => end.close()));
    const wait = () => console.log('hooked');
    const inherited = { encoding: 'latin1', chomp: true, external: true, socketFile: 'kept', path: 'x', port: 1, wait };
    for (const [key, value] of Object.entries(inherited)) Object.defineProperty(Object.prototype, key, { value, writable: true });
    const [reader, writer] = IO.pipe();
    setTimeout(() => writer.write('é\\n'), 1);
    const lines = [await withIoScheduler({ read: (io, buffer, least, next) => next() }, () => reader.gets({}))];
    const fd = fs.openSync('kept');
    const [owned, server] = [IO.forFd(fd), await TCPServer.listen()];
    lines.push(await owned.gets({}));
    const seen = [lines, reader.path, server.port > 1];
    for (const each of [reader, writer, owned, server]) await each.close();
    console.log(JSON.stringify([...seen, fs.existsSync('kept'), fs.existsSync('/dev/fd/' + fd)]));`;
  expect(JSON.parse(await outputOf(source))).toEqual([['é\n', 'é\n'], null, true, true, false]);
});
