import { TCPSocket } from 'manycore/io';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import { root, runNode } from '../support/program.js';

const command = (name: string, ...args: string[]) => ['--import', 'manycore/register', `examples/${name}.ts`, ...args];

test.each([
  ['echo-server', ['100 of 100 clients got their text back']],
  ['route-by-key', ['apples = 2', 'limes = 10', 'apples = 5', 'apples = 5']],
  ['express-on-all-cores', ['fib(25) = 75025: 4 requests were answered on 2 workers']],
])('%s tries itself out', async (name, expected) => {
  const { code, stdout, stderr } = await runNode(command(name), { env: { MANYCORE_MAX_CPU: '2' } });
  expect({ code, stderr, lines: stdout.trimEnd().split('\n').slice(1) }).toEqual({
    code: 0,
    stderr: '',
    lines: expected,
  });
});

test('given a port, the echo server goes on serving', async () => {
  const child = spawn(process.execPath, command('echo-server', '0'), { cwd: root });
  onTestFinished(() => void child.kill());
  const [banner] = await once(child.stdout, 'data');
  const client = await TCPSocket.connect({ port: Number(/:(\d+)/.exec(String(banner))![1]) });
  await client.write('hello\n');
  expect(await client.gets()).toBe('hello\n');
  await client.close();
});
