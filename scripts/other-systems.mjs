// Runs test/smoke on the packed package: under wine with Node for Windows, and under qemu with Node for arm64 Linux.
//
//   npm run smoke [-- windows | arm64]
//
// It needs a Debian host. The two builds of Node are fetched once, into .scratch/systems.
import { execFileSync, spawnSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
const cache = join(root, '.scratch', 'systems');
const TIME_LIMIT = 600_000;

const run = (command, args, options) =>
  execFileSync(command, args, { encoding: 'utf8', stdio: ['ignore', 'pipe', 2], timeout: TIME_LIMIT, ...options });

function need(program, howToGet) {
  if (spawnSync(program, ['--version']).error === undefined) return;
  console.error(`${program} is not on the PATH. To get it: ${howToGet}`);
  process.exit(1);
}

/** A project with the smoke test, and the package installed as it would be on that system. */
function project(name, target) {
  const dir = join(cache, `project-${name}`);
  rmSync(dir, { recursive: true, force: true });
  cpSync(join(root, 'test/smoke'), dir, { recursive: true });
  writeFileSync(join(dir, 'package.json'), '{}');
  const tarball = run('npm', ['pack', '--silent', '--no-workspaces', '--pack-destination', dir], { cwd: root });
  const file = `./${tarball.trim().split('\n').at(-1)}`;
  run('npm', ['install', '--ignore-scripts', '--no-audit', '--no-fund', ...target, file], { cwd: dir });
  return dir;
}

function windows() {
  need('wine', 'apt-get install wine wine64');
  need('script', 'apt-get install bsdutils');
  const home = join(cache, 'windows-node');
  const node = join(home, 'node.exe');
  if (!existsSync(node)) {
    need('micromamba', "see mamba's manual; it fetches conda-forge's Node for Windows");
    const source = ['--platform', 'win-64', '--override-channels', '-c', 'conda-forge'];
    run('micromamba', ['create', '-y', '-q', '-p', home, ...source, 'nodejs=22']);
  }
  const cwd = project('windows', ['--os=win32', '--cpu=x64']);
  const wine = { WINEPREFIX: join(cache, 'wine'), WINEDLLOVERRIDES: 'mscoree,mshtml=', WINEDEBUG: '-all' };
  const env = { ...process.env, ...wine, LC_ALL: 'C.UTF-8', NO_COLOR: '1', NODE_EXTRA_CA_CERTS: undefined };
  const quietly = { cwd, env, stdio: 'ignore', timeout: TIME_LIMIT };
  run('wine', ['winecfg', '-v', 'win10'], quietly);

  // Node cannot use the host's pipes as its standard streams, so cmd gives it files.
  const windowsNode = `Z:${node.replaceAll('/', '\\')}`;
  const { status } = spawnSync('wine', ['cmd', '/c', windowsNode, 'smoke.mjs', '<NUL', '>out.txt', '2>&1'], quietly);
  process.stdout.write(readFileSync(join(cwd, 'out.txt')));
  if (status !== 0) return false;

  const shown = run('script', ['-qec', 'wine "$NODE" console.mjs', '/dev/null'], { cwd, env: { ...env, NODE: node } });
  const isLegible = ['worker', 'native', 'main'].every((where) => shown.includes(`${where}:true:naïve-Ωж`));
  console.log(isLegible ? 'ok text on a console' : `garbled on a console: ${JSON.stringify(shown)}`);
  return isLegible;
}

/** Unpacks Debian 13's nodejs and its libraries, with an apt state of its own. */
function unpackArmNode(system) {
  const state = join(cache, 'arm64-apt');
  for (const folder of ['lists/partial', 'archives/partial']) mkdirSync(join(state, folder), { recursive: true });
  const [mirror] = run('apt-get', ['indextargets', '--format', '$(REPO_URI)', 'Label: Debian']).split('\n');
  if (!mirror) throw new Error('apt knows no Debian mirror: run apt-get update');
  const keys = '/usr/share/keyrings/debian-archive-keyring.gpg';
  writeFileSync(join(state, 'sources.list'), `deb [signed-by=${keys}] ${mirror} trixie main\n`);
  writeFileSync(join(state, 'status'), '');
  const settings = Object.entries({
    'Dir::Etc::SourceList': join(state, 'sources.list'),
    'Dir::Etc::SourceParts': '/dev/null',
    'Dir::State::Lists': join(state, 'lists'),
    'Dir::State::Status': join(state, 'status'),
    'Dir::Cache': state,
    'APT::Architecture': 'arm64',
    'APT::Architectures': 'arm64',
  }).flatMap((setting) => ['-o', setting.join('=')]);
  run('apt-get', [...settings, 'update', '-qq']);
  run('apt-get', [...settings, 'install', '-y', '-qq', '--download-only', '--no-install-recommends', 'nodejs']);
  for (const file of readdirSync(join(state, 'archives'))) {
    if (file.endsWith('.deb')) run('dpkg-deb', ['-x', join(state, 'archives', file), system]);
  }
  run('ln', ['-sfn', 'usr/lib', join(system, 'lib')]);
}

function arm64() {
  need('qemu-aarch64', 'apt-get install qemu-user');
  const system = join(cache, 'arm64-system');
  if (!existsSync(join(system, 'lib'))) unpackArmNode(system);
  const cwd = project('arm64', ['--os=linux', '--cpu=arm64', '--libc=glibc']);
  const args = ['-L', system, join(system, 'usr/bin/node'), 'smoke.mjs'];
  const env = { ...process.env, NODE_EXTRA_CA_CERTS: undefined };
  return spawnSync('qemu-aarch64', args, { cwd, env, stdio: 'inherit', timeout: TIME_LIMIT }).status === 0;
}

const systems = { windows, arm64 };
const asked = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(systems);
if (!asked.every((name) => Object.hasOwn(systems, name))) {
  console.error(`The systems are ${Object.keys(systems).join(' and ')}, not ${asked.join(', ')}`);
  process.exit(1);
}
for (const name of asked) {
  const passed = systems[name]();
  console.log(`${name}: ${passed ? 'passed' : 'FAILED'}\n`);
  if (!passed) process.exitCode = 1;
}
