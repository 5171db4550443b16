import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, vi } from 'vitest';
import { startMember } from '../support.js';
import { type Event, faultsIn } from './history.js';

const fixture = (name) => new URL(`fixtures/${name}`, import.meta.url).href;

export const someKeys = (count: number) => Array.from({ length: count }, (_, i) => `key ${i}`);

/** Members that share the actors 'counters'. In each, those are `state.actors`. */
export function countersOn(servers, { lease = 15_000, className = 'Saved', options = {} } = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'manycore-actors-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  const log = join(folder, 'log');
  writeFileSync(log, '');

  async function start(isHost: boolean, to) {
    const member = await startMember(to, { name: 'test', lease });
    await member.run(
      async ({ cluster, entry, load, state }, module, name, given) => {
        state.module = await load(module);
        const peers = (state.actors = await cluster.actors('counters'));
        if (!given) return;
        state.actors = await cluster.actors('counters', entry(module, name), {
          ...given,
          args: [...given.args, peers],
        });
      },
      fixture('counters.mjs'),
      className,
      isHost && { args: [log], ...options },
    );
    const call = (key, method, ...args) =>
      member.run(({ state }, to, name, given) => state.actors.get(to)[name](...given), key, method, args);
    return Object.assign(member, {
      pid: member.child.pid,
      call,
      /** The process of each key. */
      places: (keys) => Promise.all(keys.map((key) => call(key, 'where'))),
      /** A key that each of these hosts has. */
      async keysAt(...hosts) {
        const keys = someKeys(30);
        const places = await until(async () => {
          const pids = await this.places(keys);
          return hosts.every(({ pid }) => pids.includes(pid)) && pids;
        });
        return hosts.map(({ pid }) => keys[places.indexOf(pid)]);
      },
      leave: () => member.run(({ cluster }) => cluster.leave()),
      /** The result ends the load, and gives its outcomes. */
      async load(keys, settings = {}) {
        await member.run(
          async ({ id, load, state }, module, ...rest) => {
            state.stop = (await load(module)).startLoad(state.actors, id, ...rest);
          },
          fixture('load.mjs'),
          keys,
          settings,
        );
        return () => member.run(({ state }) => state.stop());
      },
    });
  }

  const events = (): Event[] =>
    readFileSync(log, 'utf8')
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line));

  /** Waits for an event like this one. */
  const seen = (like: Partial<Event>) => until(() => events().some((event) => matches(event, like)));

  return {
    folder,
    events,
    seen,
    host: (to = servers) => start(true, to),
    caller: (to = servers) => start(false, to),
    /** Waits until each key has had a call since now. */
    async allServed(keys: string[]) {
      const from = events().length;
      await until(() => {
        const calls = events().slice(from);
        return keys.every((key) => calls.some((event) => matches(event, { event: 'call', key })));
      });
    },
    check(outcomes = [], settings?: { keepsState: boolean }) {
      expect(faultsIn(events(), outcomes, settings).slice(0, 10)).toEqual([]);
    },
  };
}

const matches = (event, like) => Object.entries(like).every(([name, value]) => event[name] === value);

export const until = <T>(isOver: () => T) => vi.waitUntil(isOver, { timeout: 60_000, interval: 50 });

export const failures = (outcomes) => outcomes.filter(({ error }) => error !== undefined);
