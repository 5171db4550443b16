import { createHash } from 'node:crypto';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { example } from '../support/example.js';
import { withFiles } from '../support/program.js';

test('hash-files hashes a tree in order, and goes on past a missing path', async () => {
  const files = {
    'tree/a b.txt': 'text',
    'tree/deep/large': Buffer.alloc(3 << 20, 'xyz'),
    'tree/empty': '',
    single: '1',
  };
  const { stdout, stderr, code } = await withFiles(files, (cwd) => {
    symlinkSync('..', join(cwd, 'tree/loop'));
    return example(['hash-files', 'tree', 'missing', 'single'], { cwd });
  });
  const sha256 = (content: string | Buffer) => createHash('sha256').update(content).digest('hex');
  expect(stdout.trim().split('\n')).toEqual(Object.entries(files).map(([path, text]) => `${sha256(text)}  ${path}`));
  expect(stderr).toMatch(/^missing: ENOENT/m);
  expect(code).toBe(1);
});

test('served-index is filled by other Ractors, and calls the main one back', async () => {
  const { stdout, code } = await example(['served-index', 'Ractors']);
  const lines = stdout.trim().split('\n');
  expect([code, lines.pop()]).toEqual([0, '"Ractors" is in: ports, threads']);
  expect(lines.sort()).toEqual(['indexed pools', 'indexed ports', 'indexed threads']);
});
