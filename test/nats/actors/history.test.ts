import { expect, test } from 'vitest';
import { faultsIn } from './history.js';

const call = (activation, number, count) => ({ event: 'call', activation, sender: 's', number, count });
const history = (...events) => events.map((event, at) => ({ key: 'k', at, ...event }));
const outcome = (number, rest) => ({ key: 'k', sender: 's', number, ...rest });

test('a sound history has no fault', () => {
  const events = history(call('a', 1, 1), { event: 'stop', activation: 'a' }, call('b', 2, 2));
  const outcomes = [outcome(1, { count: 1 }), outcome(2, { count: 2 }), outcome(3, { error: 'UnreachableError' })];
  expect(faultsIn(events, outcomes, { keepsState: true })).toEqual([]);
});

test.each([
  ['served at once', [call('a', 1, 1), call('b', 2, 2), call('a', 3, 3)], []],
  ['never stopped', [call('a', 1, 1), call('b', 2, 2)], []],
  ['ran twice', [call('a', 1, 1), call('a', 1, 2)], []],
  ['out of order', [call('a', 2, 1), call('a', 1, 2)], []],
  ['wrong state', [call('a', 1, 1), call('a', 2, 1)], []],
  ['false answer', [], [outcome(1, { count: 1 })]],
  ['called unreachable', [call('a', 1, 1)], [outcome(1, { error: 'UnreachableError' })]],
])('the checker finds a planted fault: %s', (fault, events, outcomes) => {
  expect(faultsIn(history(...events), outcomes, { keepsState: true })).toContainEqual(expect.stringContaining(fault));
});
