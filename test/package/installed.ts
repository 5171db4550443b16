// Projects outside the checkout that have the packed tarball installed. It is packed once for each build.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { root } from '../support/program.js';

const manifest = fs.readFileSync(join(root, 'package.json'), 'utf8');

/** The path of the tarball. It is unpacked beside it, in `package`. */
export function tarball(): string {
  const cache = join(root, '.scratch', 'packed');
  const built = fs.statSync(join(root, 'dist/.npmignore')).mtimeMs;
  const folder = join(cache, createHash('sha1').update(`${built}${manifest}`).digest('hex'));
  const name = `manycore-${JSON.parse(manifest).version}.tgz`;
  if (fs.existsSync(folder)) return join(folder, name);
  fs.mkdirSync(cache, { recursive: true });
  for (const old of fs.readdirSync(cache).map((each) => join(cache, each))) {
    const madeAt = fs.statSync(old, { throwIfNoEntry: false })?.mtimeMs ?? built;
    if (madeAt < built) fs.rmSync(old, { recursive: true, force: true });
  }
  // Another test file may be packing at the same time.
  const own = fs.mkdtempSync(join(cache, 'packing-'));
  // npm runs `prepare` even under --ignore-scripts, and a build must not change dist/ under other tests.
  const staged = join(own, 'staged');
  for (const part of ['dist', 'docs', 'README.md', 'LICENSE']) {
    fs.cpSync(join(root, part), join(staged, part), { recursive: true });
  }
  fs.writeFileSync(join(staged, 'package.json'), JSON.stringify({ ...JSON.parse(manifest), scripts: undefined }));
  execFileSync('npm', ['pack', '--silent', '--no-workspaces', '--pack-destination', own], { cwd: staged });
  execFileSync('tar', ['-xzf', name], { cwd: own });
  fs.rmSync(staged, { recursive: true });
  try {
    fs.renameSync(own, folder);
  } catch (error) {
    if (!fs.existsSync(folder)) throw error;
  }
  return join(folder, name);
}

/** Puts a copy of the tarball's files in `folder`/node_modules, with links to its dependencies and to `packages`. */
export function install(folder: string, packages: string[] = []): void {
  const modules = join(folder, 'node_modules');
  fs.cpSync(join(dirname(tarball()), 'package'), join(modules, 'manycore'), { recursive: true });
  for (const name of new Set([...Object.keys(JSON.parse(manifest).dependencies), ...packages])) {
    fs.mkdirSync(dirname(join(modules, name)), { recursive: true });
    fs.symlinkSync(join(root, 'node_modules', name), join(modules, name), 'junction');
  }
}

/** Calls `use` with a temporary project of these files. `packages` are more of this checkout's, such as 'jest'. */
export async function withInstalled<T>(
  files: Record<string, string>,
  use: (dir: string) => Promise<T>,
  packages: string[] = [],
): Promise<T> {
  const dir = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'manycore-project-')));
  try {
    install(dir, packages);
    for (const [name, content] of Object.entries({ 'package.json': '{}', ...files })) {
      fs.mkdirSync(dirname(join(dir, name)), { recursive: true });
      fs.writeFileSync(join(dir, name), content);
    }
    return await use(dir);
  } finally {
    fs.rmSync(dir, { recursive: true, force: true });
  }
}
