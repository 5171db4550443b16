import { expect, it } from 'vitest';
import type { Patch } from './modules.js';
import type { Scenario } from './scenario.js';
import { explore } from './search.js';

export type { Context, Scenario } from './scenario.js';
export { explore, type Patch };

/** Preemptions to allow on top of each scenario's own bound. */
const EXTRA = Number(process.env.EXPLORE_DEEPER ?? 0);
if (!Number.isInteger(EXTRA) || EXTRA < 0) throw new Error('EXPLORE_DEEPER takes a number of preemptions, such as 1');

/** A search is finite and gives the same result at any speed, so a slow machine is no failure. */
const UNTIMED = { timeout: 0 };

export interface Fault {
  plant: Patch;
  /** What the explorer must then report. */
  causes: RegExp;
}

/** Tests that no interleaving of the scenario fails, and that some interleaving does with each of the faults. */
export function verify(name: string, bound: number, scenario: Scenario, faults: Record<string, Fault> = {}): void {
  it(name, UNTIMED, () => {
    const { failure, endings, states } = explore(scenario, bound + EXTRA);
    if (EXTRA > 0) console.log(`${name}: ${bound + EXTRA} preemptions, ${states} states, ${endings} endings`);
    expect(failure).toBeNull();
    expect(endings).toBeGreaterThan(0);
  });
  for (const [fault, { plant, causes }] of Object.entries(faults)) {
    it(`${name}: catches ${fault}`, UNTIMED, () => {
      expect(explore(scenario, bound, [plant]).failure?.split('\n')[0] ?? 'no failure').toMatch(causes);
    });
  }
}
