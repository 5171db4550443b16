import { expect, test } from 'vitest';
import { runNode } from '../support/program.js';
import { withInstalled } from './installed.js';

const PROGRAM = `import { blocking, entry, Pool, Ractor } from 'manycore';
import { IO } from 'manycore/io';
const steps = [
  () => new Pool(entry(process.cwd() + '/task.mjs')).run(21),
  () => new Pool((n) => Math.abs(n) * 2).run(21),
  async () => (await Ractor.serve(class { answer() { return 42; } })).answer(),
  () => blocking((n) => n * 2, 21),
  async () => { const [reader, writer] = IO.pipe(); await writer.write('42'); await writer.close(); return await reader.read(); },
];
for (const step of steps) {
  try { console.log(String(await step())); } catch (error) { console.log(error.message); }
}`;

async function outcomes(...args) {
  const files = { 'main.mjs': PROGRAM, 'task.mjs': 'export default (n) => n * 2;' };
  const { code, stdout, stderr } = await withInstalled(files, (cwd) => runNode(args, { cwd, timeLimit: 60_000 }));
  expect(code, stderr).toBe(0);
  return stdout.trim().split('\n');
}

const ALL_WORK = Array(5).fill('42');
const naming = (flag) => expect.stringContaining(flag);
const PERMISSION = [
  process.allowedNodeEnvironmentFlags.has('--permission') ? '--permission' : '--experimental-permission',
  '--allow-fs-read=*',
];

test.each(['--inspect=127.0.0.1:0', '--disallow-code-generation-from-strings'])('all works under %s', async (flag) => {
  expect(await outcomes(flag, 'main.mjs')).toEqual(ALL_WORK);
});

test('all works under --input-type', async () => {
  expect(await outcomes('--input-type=module', '-e', PROGRAM)).toEqual(ALL_WORK);
});

test('the permission model names the flags that are missing, and they are enough', async () => {
  const refused = [...Array(4).fill(naming('--allow-worker')), naming('--allow-addons')];
  expect(await outcomes(...PERMISSION, 'main.mjs')).toEqual(refused);
  expect(await outcomes(...PERMISSION, '--allow-worker', '--allow-addons', 'main.mjs')).toEqual(ALL_WORK);
});
