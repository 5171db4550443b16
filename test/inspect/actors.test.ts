import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ActorTable } from '#inspect/profile/actor-table';
import { root, runNode, withFiles } from '../support/program.js';
import { answerOf, ODD_NAME, withPrelude } from './support/helpers.js';

const ROOMS = `
  const { Actors } = await import('manycore');
  class Room {
    snapshot() {}
    restore() {}
    place() { return [Ractor.current, Ractor.current.worker]; }
    work() { for (const end = performance.now() + 1; performance.now() < end; ); return Ractor.current.worker; }
    async wait(port) { port.send(0); await sleep(); }
  }
  const rooms = new Actors(Room);
  async function restart(key) {
    const [ractor] = await rooms.get(key).place();
    ractor.kill();
    await ractor.join().catch(() => {});
    await rooms.get(key).place();
  }
  /** Keeps two rooms of one worker busy until one has moved, and gives its key and its new worker. */
  async function moveOne() {
    const keys = [];
    for (let n = 0; keys.length < 2; n++) if ((await rooms.get('r' + n).place())[1] === 0) keys.push('r' + n);
    let moved;
    await Promise.all(keys.map(async (key) => { while (!moved) if (await rooms.get(key).work() !== 0) moved = key; }));
    return moved;
  }
  const startMany = (count) => Promise.all(Array.from({ length: count }, (_, n) => rooms.get('idle ' + n).place()));
`;

test('a dump sums actors up, and lists those at work and those that have restarted, among many', async () => {
  const { lines, later, ractors } = await answerOf(`${ROOMS}
    await startMany(1000);
    await restart('shaky');
    const port = new Port();
    for (let i = 0; i < 3; i++) rooms.get(ODD_NAME).wait(port).catch(() => {});
    await port.receive();
    const parse = (text) => text.trim().split('\\n').map((line) => JSON.parse(line));
    const text = await dump();
    answer({ lines: parse(text), later: parse(await dump({ since: text })), ractors: stats().ractors.length });
    process.exit();`);
  const sums = lines.filter(({ type }) => type === 'actors');
  const sumOf = (field: string) => sums.reduce((sum, line) => sum + line[field], 0);
  const listed = lines.filter(({ actor }) => actor !== undefined);
  expect(sums).toMatchObject([0, 1].map(() => ({ name: 'Room', className: 'Room' })));
  expect(['running', 'queued', 'restarts'].map(sumOf)).toEqual([1002, 2, 1]);
  expect(sumOf('unlisted') + listed.length).toBe(1002);
  expect(listed.find(({ actor }) => actor.key === 'shaky')).toMatchObject({
    name: 'Room(shaky)',
    status: 'waiting',
    actor: { className: 'Room', restarts: 1 },
  });
  expect(listed.find(({ actor }) => actor.key === ODD_NAME).actor.queued).toBe(2);
  expect(lines.length).toBeLessThan(700);
  expect(ractors).toBeLessThan(10);
  expect(later.filter(({ type }) => type === 'actors')).toHaveLength(2);
});

test('the profile, the trace, the report and --top show restarts and moves by class and key', async () => {
  const source = `${ROOMS}
    const profiler = profileGvl();
    await restart(ODD_NAME);
    const moved = await moveOne();
    await startMany(1100);
    const write = process.stderr.write;
    let isShown = false;
    process.stderr.write = (...args) => ((isShown ||= String(args[0]).includes('actors 11')), write.apply(process.stderr, args));
    await until(() => isShown);
    const { actors, calls } = await profiler.stop();
    answer({ moved, actors, calls });`;
  await withFiles({ 'app.mjs': withPrelude(source) }, async (cwd) => {
    const manycore = (...args: string[]) =>
      runNode([join(root, 'dist/cli/main.js'), ...args], { cwd, env: { MANYCORE_MAX_CPU: '2' } });
    const { code, stdout, stderr } = await manycore('run', '--top', '--profile', '--trace', 't.json', 'app.mjs');
    expect(code, stderr).toBe(0);
    const { moved, actors, calls } = JSON.parse(stdout);
    expect(actors).toHaveLength(1000);
    expect(actors.find(({ key }) => key === moved)).toMatchObject({ className: 'Room', worker: 1, moves: 1 });
    expect(actors.find(({ key }) => key === ODD_NAME)).toMatchObject({ calls: 2, restarts: 1, moves: 0 });
    expect(calls.map(({ kind, name }) => `${kind} ${name}`).sort()).toEqual(['actor Room.place', 'actor Room.work']);

    expect(stderr).toMatch(/^actor +on +calls +running +restarts +moves$/m);
    expect(stderr).toMatch(new RegExp(`^Room\\(${moved}\\) +worker 1 .* 0 +1$`, 'm'));
    expect(stderr).toMatch(/^ACTOR +WORKER +BUSY +CALLS\/S +QUEUE +RESTARTS +MOVES$/m);
    expect(stderr).toMatch(new RegExp(`^Room\\(${moved}\\) +1 +\\d+% +\\d+ +\\d +0 +1$`, 'm'));
    expect(stderr).toMatch(/^Room\(<\/script>.* +\d+% +\d+ +0 +1 +0$/m);
    expect(stderr).not.toContain('\x1b');

    const events = JSON.parse(readFileSync(join(cwd, 't.json'), 'utf8')).filter(({ cat }) => cat === 'actor');
    const lifeOf = (key: string) =>
      events
        .filter(({ args }) => args.actor.key === key)
        .sort((a, b) => a.ts - b.ts)
        .map(({ name }) => name.slice(`Room(${key}) `.length));
    expect(lifeOf(ODD_NAME)).toEqual(['started', 'crashed', 'restarted', 'stopped']);
    expect(lifeOf(moved)).toEqual(['started', 'moved here', 'stopped']);

    expect(await manycore('report', 't.json')).toMatchObject({ code: 0, stderr: '' });
    const table = /<table id="actors">.*?<\/table>/s.exec(readFileSync(join(cwd, 't.html'), 'utf8'))![0];
    expect(table).toMatch(new RegExp(`Room\\(${moved}\\)<td>worker 1<td>[^<]+<td>[^<]+<td>0<td>1<`));
    expect(table).not.toContain('<img');
    expect(table.match(/<tr>/g)).toHaveLength(41);
  });
});

test('the busiest actor and one that has restarted stay in the figures, however many others come', () => {
  const table = new ActorTable();
  const actor = (key: string, restarts = 0) => ({ className: 'A', name: 'A', key, restarts, moves: 0, worker: 0 });
  table.add(actor('shaky', 2), 1, 0);
  table.add(actor('busy'), 1, 50);
  for (let n = 0; n < 20_000; n++) table.add(actor(`${n}`), 1, 1);
  table.add(actor('busy'), 1, 50);
  expect(table.list(2)).toMatchObject([
    { key: 'busy', calls: 2, running: 100 },
    { key: 'shaky', restarts: 2 },
  ]);
});
