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
  const file = join(folder, `manycore-${JSON.parse(manifest).version}.tgz`);
  if (fs.existsSync(join(folder, 'package'))) return file;
  fs.rmSync(cache, { recursive: true, force: true });
  // npm runs `prepare` even under --ignore-scripts, and a build must not change dist/ under other tests.
  const staged = join(folder, 'staged');
  for (const part of ['dist', 'docs', 'README.md', 'LICENSE']) {
    fs.cpSync(join(root, part), join(staged, part), { recursive: true });
  }
  fs.writeFileSync(join(staged, 'package.json'), JSON.stringify({ ...JSON.parse(manifest), scripts: undefined }));
  execFileSync('npm', ['pack', '--silent', '--no-workspaces', '--pack-destination', folder], { cwd: staged });
  execFileSync('tar', ['-xzf', file], { cwd: folder });
  return file;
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
