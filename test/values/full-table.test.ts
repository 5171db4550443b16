import { expect, test } from 'vitest';
import { runProgram } from '../support/program.js';

test('a handle that finds the table of shared text full is refused with the cause and a remedy', async () => {
  const { stdout } = await runProgram(`
    import { internText } from '#runtime/memory/shared-text';
    import { Port } from 'manycore';
    for (let size = 1 << 24, count = 0; size >= 1; ) if (internText(String(count++).padEnd(size), 'required') === 0) size >>= 1;
    const port = new Port();
    try { port.send(new Port()); } catch (error) { console.log(error.name, error.message); }
    port.send('data still travels');
    console.log(await port.receive());`);
  expect(stdout).toMatch(/^UnsendableError cannot send a Port: distinct bodies.*as arguments.*\ndata still travels\n$/);
});
