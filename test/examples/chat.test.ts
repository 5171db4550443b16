import { spawn } from 'node:child_process';
import { on, once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { WebSocket } from 'ws';
import { root, withFiles } from '../support/program.js';

async function startServer(folder: string) {
  const args = ['--import', 'manycore/register', join('examples', 'chat.ts'), '0', folder];
  const server = spawn(process.execPath, args, { cwd: root });
  onTestFinished(() => void server.kill('SIGKILL'));
  let stderr = '';
  server.stderr.on('data', (text) => (stderr += text));
  const exit = once(server, 'close');
  const [said] = await Promise.race([once(server.stdout, 'data'), exit]);
  const url = /ws:[^ ]*:\d+/.exec(String(said))?.[0] ?? expect.fail(stderr);

  async function connect(path: string) {
    const socket = new WebSocket(url + path);
    const messages = on(socket, 'message');
    const closed = once(socket, 'close').then(([code]) => code);
    await once(socket, 'open');
    const hear = async () => String((await messages.next()).value[0]);
    return { say: (text: string) => socket.send(text), hear, closed };
  }
  return { connect, stop: () => (server.kill('SIGTERM'), exit) };
}

test('rooms keep apart, save their history as they stop, and keep their clients through a crash', () =>
  withFiles({ 'lobby.json': '["zoe: earlier"]' }, async (folder) => {
    const { connect, stop } = await startServer(folder);
    const [ann, bob, cat] = await Promise.all(['/lobby?name=ann', '/lobby?name=bob', '/attic?name=cat'].map(connect));
    const bothHear = async (line: string) => expect([await ann.hear(), await bob.hear()]).toEqual([line, line]);
    await bothHear('zoe: earlier');
    cat.say('alone');
    expect(await cat.hear()).toBe('cat: alone');
    ann.say('hello');
    await bothHear('ann: hello');

    bob.say('/crash');
    bob.say('still here');
    expect([await bob.hear(), await bob.hear()].sort()).toEqual(['! not said: RemoteError', 'bob: still here']);
    expect(await ann.hear()).toBe('bob: still here');
    expect(await (await connect('/..%2Fetc')).closed).toBe(1008);

    expect(await stop()).toEqual([0, null]);
    expect(await ann.closed).toBe(1001);
    const saved = (room: string) => JSON.parse(readFileSync(join(folder, `${room}.json`), 'utf8'));
    expect([saved('lobby'), saved('attic')]).toEqual([['zoe: earlier', 'bob: still here'], ['cat: alone']]);
  }));
