import { expect, test } from 'vitest';
import { runForJson } from '../support/json-program.js';

test('bodies from many scripts know their files, without a list of all scripts for each', async () => {
  const { lists, files } = await runForJson<{ lists: number[]; files: string[] }>(
    `import { Session } from 'node:inspector';
    import { runInThisContext } from 'node:vm';
    import { Ractor } from 'manycore';
    let count = 0;
    const { post } = Session.prototype;
    Session.prototype.post = function (method, ...rest) {
      if (method === 'Debugger.enable') count++;
      return post.call(this, method, ...rest);
    };
    const spawnMany = (make) => Array.from({ length: 30 }, (_, i) => Ractor.spawn(make(i)).value());
    spawnMany((i) => new Function('return ' + i));
    const lists = [count];
    const stacks = spawnMany((i) => runInThisContext('() => new Error(' + i + ').stack', { filename: '/plug-in-' + i }));
    lists.push(count);
    debugger;
    const files = (await Promise.all(stacks)).map((stack) => /plug-in-\\d+/.exec(stack)[0]);
    console.log(JSON.stringify({ lists, files }));`,
  );
  expect(lists).toEqual([0, 2]);
  expect(files).toEqual(Array.from({ length: 30 }, (_, i) => `plug-in-${i}`));
});
