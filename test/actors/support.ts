import { Actors, callback, entry, Port, Queue } from 'manycore';
import { onTestFinished } from 'vitest';

export const fixture = (name: string) => entry(new URL('./fixtures/room.mjs', import.meta.url), name);

/** A word that makes a step of the fixture fail this many times. */
export const times = (count: number) => new Int32Array(new SharedArrayBuffer(4)).fill(count);

/** Actors for one test, and the steps of their lives. */
export function makeRooms({ faults = {}, Class = 'Room', ...options } = {}) {
  const log = new Port<string>();
  const rooms = new Actors(fixture(Class), { args: [log, faults], ...options });
  onTestFinished(() => rooms.close().catch(() => {}));
  async function steps(count: number) {
    const taken = [];
    while (taken.length < count) taken.push(await log.receive());
    return taken;
  }
  return { rooms, steps };
}

/** `ask` is a callback that returns when the test lets it. `reached` gives what lets the next such call return. */
export function makeGate() {
  const waiting = new Queue<() => void>();
  const ask = callback(() => new Promise<void>((open) => void waiting.push(open)));
  return { ask, reached: () => waiting.pop() };
}
