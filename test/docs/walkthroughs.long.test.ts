// The README, the tutorial and the recipes, followed in a project that has installed the tarball.
//
// A block such as ```js app.mjs writes that file, and ```diff app.mjs edits it. A ```console block has commands, each
// with what it must print. A block that is only ```js is a program, and must print what its console.log comments say.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, existsSync, mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { tarball } from '../package/installed.js';
import { root, runCommand, runNode } from '../support/program.js';

const temporaryFolder = () => realpathSync(mkdtempSync(join(tmpdir(), 'manycore-docs-')));
const project = temporaryFolder();
afterAll(() => rmSync(project, { recursive: true, force: true }));

beforeAll(async () => {
  writeFileSync(join(project, 'package.json'), '{ "private": true }');
  const { devDependencies } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  const tools = ['jest@30', ...['vitest', 'esbuild', 'marked'].map((name) => `${name}@${devDependencies[name]}`)];
  const flags = ['--prefix', project, '--prefer-offline', '--ignore-scripts', '--no-audit', '--no-fund'];
  const { code, stderr } = await runCommand('npm', ['install', ...flags, tarball(), ...tools], { cwd: project });
  expect(code, stderr).toBe(0);
}, 200_000);

const read = (page: string) => readFileSync(join(root, page), 'utf8');

/** The program that a command starts. Without npx in between, killing it kills the server. */
function argumentsOf(command: string) {
  const [program, name, ...rest] = command.split(' ');
  expect(['node', 'npx']).toContain(program);
  return [program === 'npx' ? join(project, 'node_modules/.bin', name) : name, ...rest];
}

async function run(command: string, cwd = project) {
  const { code, stdout, stderr } = await runNode(argumentsOf(command), { cwd });
  expect(code, `${command}\n${stdout}${stderr}`).toBe(0);
  return stdout;
}

/** Leaves a server running for the rest of the test, and gives its first output. */
async function start(command: string) {
  const server = spawn(process.execPath, argumentsOf(command), { cwd: project, stdio: ['ignore', 'pipe', 'inherit'] });
  onTestFinished(() => void server.kill('SIGKILL'));
  return String(await Promise.race([once(server.stdout, 'data'), once(server, 'exit')]));
}

async function follow(text: string, commandForPrograms = 'npx manycore run') {
  const blocks = [...text.matchAll(/^```(\w+) ?(.*)\n([^]*?)^```$/gm)];
  expect(blocks.length).toBeGreaterThan(0);
  for (const [, language, name, code] of blocks) {
    if (language === 'console') {
      for (const [, command, output] of code.matchAll(/^\$ (.*)\n((?:[^$].*\n)*)/gm)) {
        const printed = await (command.endsWith('server.mjs') ? start(command) : run(command));
        if (output !== '') expect(printed.trim(), command).toBe(output.trim());
      }
    } else if (language === 'diff') {
      const [before, after] = code.split('\n').map((line) => line.slice(1));
      const source = readFileSync(join(project, name), 'utf8');
      expect(source).toContain(before);
      writeFileSync(join(project, name), source.replace(before, after));
    } else if (name !== '') {
      writeFileSync(join(project, name), code);
    } else {
      expect(language).toBe('js');
      writeFileSync(join(project, 'program.mjs'), code);
      const promised = Array.from(code.matchAll(/console\.log\(.* \/\/ (.*)/g), ([, line]) => line);
      expect(promised.length).toBeGreaterThan(0);
      const printed = (await run(`${commandForPrograms} program.mjs`)).split('\n');
      expect(printed).toEqual(expect.arrayContaining(promised));
    }
  }
}

async function freePort() {
  const server = createServer().listen(0, 'localhost');
  await once(server, 'listening');
  const { port } = server.address() as { port: number };
  await once(server.close(), 'close');
  return port;
}

test("the README's program runs under plain node", () => follow(read('README.md'), 'node'));

test('the tutorial prints what it says', async () =>
  follow(read('docs/tutorial.md').replaceAll('3000', String(await freePort()))));

const recipes = read('docs/recipes.md').split(/^## /m).slice(1);

// One recipe uses the files of another, so they are followed together.
test('the recipes print what they say, and the bundle runs without node_modules', async () => {
  for (const recipe of recipes) await follow(recipe);
  expect(existsSync(join(project, 'trace.html'))).toBe(true);

  const elsewhere = temporaryFolder();
  onTestFinished(() => rmSync(elsewhere, { recursive: true, force: true }));
  cpSync(join(project, 'dist/app.mjs'), join(elsewhere, 'app.mjs'));
  expect(await run('node app.mjs', elsewhere)).toBe('<strong>Hello</strong>\n');
});
