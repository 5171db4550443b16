import { describe, expect, test } from 'vitest';
import { printed, program } from '../workers/support.js';

/** One connection for all calls, whose listener fails on a reply that is no JSON. */
const client = (opening, listener) => `
  let channel, answer;
  const open = () => {
    channel = new MessageChannel();
    channel.port1.on('message', ${listener} (text) => answer(JSON.parse(text)));
    channel.port1.unref();
  };
  ${opening === 'the module' ? 'open();' : ''}
  export function ask(text) {
    if (!channel) open();
    return new Promise((resolve) => { answer = resolve; channel.port2.postMessage(text); });
  }
  export class Client { ask(text) { return ask(text); } }`;

const SETUP = `configure({ stuckAfter: 100 });
  const alive = setInterval(() => {}, 1000);
  const from = (name) => entry(new URL('./client.mjs', import.meta.url), name);
  const show = async (wait) => console.log(await wait.catch((error) => (error.cause ?? error).name));`;

const reports = (stderr) => stderr.match(/uncaught error/g)?.length;

describe.each(['0', '1'])('with RUBY_MN_THREADS=%s', (mode) => {
  const env = { RUBY_MN_THREADS: mode };

  test.each([
    ['a finished call', 'throws', ''],
    ['a finished call', 'rejects', 'async'],
    ['the module', 'throws', ''],
    ['the module', 'rejects', 'async'],
  ])('when a listener of %s %s, the call that is left waiting gets the error', async (opening, _, listener) => {
    const { stdout, stderr, code } = await program(
      `${SETUP}
      const pool = new Pool(from('ask'), { concurrency: 1 });
      for (const text of ['1', '{', '3']) await show(pool.run(text));
      clearInterval(alive);`,
      { env, files: { 'client.mjs': client(opening, listener) } },
    );
    expect([stdout, reports(stderr), code]).toEqual(['1\nSyntaxError\n3\n', 1, 0]);
  });

  test('so does a served call, and a Ractor that runs the module', async () => {
    const { stdout, stderr } = await program(
      `${SETUP}
      const served = await Ractor.serve(from('Client'));
      for (const text of ['1', '{', '3']) await show(served.ask(text));
      await show(Ractor.spawn(from('ask'), '{').value());
      await show(served.ask('4'));
      clearInterval(alive);`,
      { env, files: { 'client.mjs': client('the module', '') } },
    );
    expect([stdout, reports(stderr)]).toEqual(['1\nSyntaxError\n3\nSyntaxError\n4\n', 2]);
  });
});

test("a call that ends in time is spared, and so is another pool's", async () => {
  const { stdout, stderr } = await program(`configure({ stuckAfter: 200 });
    const pool = new Pool(async (isFirst) => {
      if (isFirst) return void (globalThis.channel = new MessageChannel()).port1.once('message', () => { globalThis.go(); throw new Error('stray'); });
      await new Promise((resolve) => { globalThis.go = resolve; globalThis.channel.port2.postMessage(0); });
      return 'in time';
    }, { concurrency: 1 });
    const other = new Pool((ms) => sleep(ms).then(() => 'other'));
    await other.run(0);
    await pool.run(true);
    console.log(...(await Promise.all([other.run(500), pool.run(false)])));`);
  expect([stdout, reports(stderr)]).toEqual(['other in time\n', 1]);
});

test('Ractors that leave one rejection unhandled at the same moment all fail', async () => {
  const source = `
    const body = function* () {
      const waiting = (globalThis.waiting ??= []);
      new Promise((_, reject) => waiting.push(reject)).then();
      if (waiting.length === 2) for (const reject of waiting) reject(globalThis.shared ??= new Error('same'));
      yield* sleep();
    };
    const ends = [0, 1].map(() => Ractor.spawn(body).join().catch((error) => error.cause?.message));
    console.log(...(await Promise.all(ends)));`;
  expect(await program(source)).toEqual(printed('same same'));
});
