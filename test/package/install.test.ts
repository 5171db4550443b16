import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { root, runCommand } from '../support/program.js';
import { tarball } from './installed.js';

const TIME_LIMIT = 400_000;
const outside = mkdtempSync(join(tmpdir(), 'manycore-package-'));
const repository = join(outside, 'repository');
afterAll(() => rmSync(outside, { recursive: true, force: true }));

/** `npm test` and git hooks describe this checkout in the environment, which would mislead the npm and git below. */
const env = Object.fromEntries(
  Object.keys(process.env)
    .filter((name) => /^(npm_(package|lifecycle|config_local_prefix)|GIT_(DIR|WORK_TREE|INDEX_FILE))/.test(name))
    .map((name) => [name, undefined]),
);

async function succeed(cwd: string, command: string, ...args: string[]): Promise<string> {
  const { code, stdout, stderr } = await runCommand(command, args, { cwd, env, timeLimit: TIME_LIMIT });
  expect(code, `${command} ${args.join(' ')}\n${stdout}\n${stderr}`).toBe(0);
  return stdout;
}

/** A repository of the working tree's sources, so that uncommitted changes are tested and nothing built is present. */
async function gitUrl(): Promise<string> {
  const generated = /^(node_modules|build|dist|\.git|\.scratch|coverage)$/;
  cpSync(root, repository, { recursive: true, filter: (path) => !generated.test(path.slice(root.length)) });
  const git = (...args: string[]) =>
    succeed(repository, 'git', '-c', 'user.name=test', '-c', 'user.email=test@example.com', ...args);
  await git('init', '--quiet');
  await git('add', '--all');
  await git('commit', '--quiet', '--no-gpg-sign', '--no-verify', '--message', 'Snapshot');
  return `git+${pathToFileURL(repository)}`;
}

const usage = `const port = new Port();
Ractor.spawn(function* (n, out) {
  out.send(yield* Ractor.spawn((k) => Math.abs(k) * 2, n).value());
}, -21, port);
port.receive().then((value) => console.log(value));`;

const typed = `import { entry, type Op, Port, Ractor, sleep } from 'manycore';
ALL_ENTRY_POINTS
function* body(n: number, out: Port<string>): Op<number> {
  yield* sleep(1);
  out.send('half way');
  return n * 2;
}
export const value: Promise<number> = Ractor.spawn(body, 21, new Port<string>()).value();
export const loaded = () => Ractor.spawn(entry<typeof body>(new URL('file:///w.js')), 1, new Port<string>());
// @ts-expect-error: arguments are checked
export const wrong = () => Ractor.spawn(body, 'text', new Port<string>());`;

describe.each([
  ['the packed tarball', tarball],
  ['a git URL', gitUrl],
])('installed from %s', (_, source) => {
  const project = join(outside, source.name);
  const installed = join(project, 'node_modules/manycore');
  const write = (name: string, content: string) => writeFileSync(join(project, name), content);

  beforeAll(async () => {
    mkdirSync(project);
    write('package.json', '{ "private": true }');
    await succeed(project, 'npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', await source());
  }, TIME_LIMIT);

  test('runs a Ractor through import and through require', async () => {
    write('app.mjs', `import { Port, Ractor } from 'manycore';\n${usage}`);
    write('app.cjs', `const { Port, Ractor } = require('manycore');\n${usage}`);
    for (const file of ['app.mjs', 'app.cjs']) expect(await succeed(project, process.execPath, file)).toBe('42\n');
  });

  const entryPoints = () =>
    Object.keys(JSON.parse(readFileSync(join(installed, 'package.json'), 'utf8')).exports)
      .filter((path) => path !== './package.json')
      .map((path) => `manycore${path.slice(1)}`);

  test('every entry point loads through require', async () => {
    write('all.cjs', `for (const name of ${JSON.stringify(entryPoints())}) require(name);\nconsole.log('loaded');`);
    expect(await succeed(project, process.execPath, 'all.cjs')).toBe('loaded\n');
  });

  test('the types compile without the DOM lib or skipLibCheck', async () => {
    const imports = entryPoints().map((name, i) => `export * as entry${i} from '${name}';`);
    write('typed.mts', typed.replace('ALL_ENTRY_POINTS', imports.join('\n')));
    const compilerOptions = {
      strict: true,
      noEmit: true,
      module: 'nodenext',
      target: 'es2022',
      lib: ['es2022'],
      types: ['node'],
    };
    write('tsconfig.json', JSON.stringify({ compilerOptions, files: ['typed.mts'] }));
    expect(await succeed(project, join(root, 'node_modules/.bin/tsc'))).toBe('');
  });
});
