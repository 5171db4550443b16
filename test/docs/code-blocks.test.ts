import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { root, runNode, withFiles } from '../support/program.js';

const pages = [
  'README.md',
  ...readdirSync(join(root, 'docs'), { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith('.md'))
    .map((name) => join('docs', name)),
].map((page) => ({ page, text: readFileSync(join(root, page), 'utf8') }));

const BLOCK = /^( *)```(.*)\n([^]*?)^\1```$/gm;
const EXTENSIONS: Record<string, string> = { ts: 'ts', typescript: 'ts', js: 'mjs', javascript: 'mjs', cjs: 'cjs' };

/** Every block whose info string is only a language is a whole program. One marked `ts fragment` is not. */
const programs = pages.flatMap(({ page, text }) =>
  [...text.matchAll(BLOCK)]
    .filter(([, , info]) => info.trim() in EXTENSIONS)
    .map(({ 2: info, 3: code, index }) => ({
      place: `${page}:${text.slice(0, index).split('\n').length}`,
      file: `block.${EXTENSIONS[info.trim()]}`,
      code,
    })),
);

test('the README shows a program', () => {
  expect(programs.some(({ place }) => place.startsWith('README.md'))).toBe(true);
});

describe('a code block runs', () => {
  for (const { place, file, code } of programs) {
    test(place, async () => {
      const finished = await withFiles({ [file]: code }, (dir) =>
        runNode(['--import', 'manycore/register', file], { cwd: dir }),
      );
      expect(finished.code, finished.stderr).toBe(0);
    });
  }
});
