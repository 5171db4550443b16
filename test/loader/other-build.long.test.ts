import { buildSync } from 'esbuild';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { withInstalled } from '../package/installed.js';
import { runNode } from '../support/program.js';

const FILES = {
  'main.mjs': `import { blocking, Ractor } from 'manycore';
    const attempt = async (work) => { try { return await work(); } catch (error) { return error.message; } };
    console.log(await attempt(() => Ractor.spawn(() => 'ran').value()));
    console.log(await attempt(() => blocking(() => 'ran')));`,
  'build.mjs': `import { build } from 'esbuild';
    import manycore from 'manycore/plugin';
    await build({ entryPoints: ['main.mjs'], outfile: 'carrying.mjs', bundle: true, format: 'esm', platform: 'node', plugins: [manycore.esbuild()] });`,
};

test('a bundle with the library inlined starts no thread from another build of it', () =>
  withInstalled(
    FILES,
    async (cwd) => {
      const linesOf = async (file: string) => (await runNode([file], { cwd })).stdout.trimEnd().split('\n');
      const [entryPoints, outfile] = [[join(cwd, 'main.mjs')], join(cwd, 'bare.mjs')];
      buildSync({ entryPoints, outfile, bundle: true, format: 'esm', platform: 'node', logLevel: 'error' });
      expect((await runNode(['build.mjs'], { cwd })).code).toBe(0);
      expect(await linesOf('bare.mjs')).toEqual(['ran', 'ran']);

      const linked = join(cwd, 'node_modules/manycore/dist/linked');
      fs.writeFileSync(join(linked, 'core.cjs'), `throw new Error('the other build was loaded');`);
      const refused = expect.stringContaining("mark 'manycore' as external");
      // The first releases do not say which build they are.
      for (const change of [(path: string) => fs.writeFileSync(path, 'another'), fs.rmSync]) {
        change(join(linked, 'build.txt'));
        expect(await linesOf('carrying.mjs')).toEqual(['ran', refused]);
        expect(await linesOf('bare.mjs')).toEqual([refused, refused]);
      }
    },
    ['esbuild'],
  ));
