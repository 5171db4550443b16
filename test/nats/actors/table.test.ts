import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  addHolder,
  balance,
  evict,
  finishHandOver,
  markLeaving,
  newTable,
  NOBODY,
  parseTable,
  shardOf,
  SHARDS,
} from '../../../dist/nats/actors/table.js';

const join = (table, id) => addHolder(table, { member: `m${id}`, leaseId: `l${id}`, lease: 1000 });
const sizes = (table) => table.holders.map(({ number }) => table.shards.filter(([owner]) => owner === number).length);

/** Finishes every hand-over, and gives their number. */
function settle(table) {
  for (let moves = 0; moves < 100 * SHARDS; moves++) {
    balance(table);
    const shard = table.shards.findIndex(([owner, next]) => owner !== next);
    if (shard === -1) return moves;
    finishHandOver(table, shard, table.shards[shard][2]);
  }
  throw new Error('the table does not come to rest');
}

test('keys that look alike spread over all shards', () => {
  const counts = Array(SHARDS).fill(0);
  for (let i = 0; i < 200 * SHARDS; i++) counts[shardOf(`room-${i}`)]++;
  expect(Math.min(...counts)).toBeGreaterThan(140);
  expect(Math.max(...counts)).toBeLessThan(260);
});

test('members of any version agree on the shard of a key', () => {
  expect(['', 'a', 'a.*.>', '\ud800'].map(shardOf)).toMatchInlineSnapshot(`
    [
      93,
      87,
      162,
      211,
    ]
  `);
});

test('a join moves only the share of the one that joins, up to a hundred', () => {
  const table = newTable('t');
  for (let count = 1; count <= 100; count++) {
    join(table, count);
    expect(settle(table)).toBe(count === 1 ? 0 : Math.floor(SHARDS / count));
  }
  expect(new Set(sizes(table))).toEqual(new Set([2, 3]));
});

test('no holder loses a shard that it may have keys of, and the shares end up even', () => {
  const step = fc.tuple(fc.constantFrom('join', 'join', 'leave', 'evict', 'finish', 'finish'), fc.nat(1000));
  const property = fc.property(fc.array(step, { maxLength: 25, size: 'max' }), (steps) => {
    const table = newTable('t');
    for (const [id, [kind, pick]] of steps.entries()) {
      const before = [...table.shards];
      const holder = table.holders[pick % table.holders.length];
      const finishes = (shard) => kind === 'finish' && shard % 3 === pick % 3;
      if (kind === 'join') join(table, id);
      if (kind === 'leave' && holder) markLeaving(table, holder.leaseId);
      if (kind === 'evict' && holder) evict(table, holder.leaseId);
      for (const [shard, [, , epoch]] of before.entries()) if (finishes(shard)) finishHandOver(table, shard, epoch);
      balance(table);
      const isSound = ([owner, next, epoch], shard) => {
        const after = table.shards[shard];
        const stays = (number) => number !== NOBODY && !(kind === 'evict' && number === holder?.number);
        const keepers = (finishes(shard) ? [next] : [owner, next]).filter(stays);
        const isSame = after[0] === owner && after[1] === next;
        return keepers.every((number) => after.slice(0, 2).includes(number)) && (isSame || after[2] > epoch);
      };
      expect(before.every(isSound)).toBe(true);
      expect(parseTable(JSON.stringify(table), 'it').holders).toEqual(table.holders);
    }
    settle(table);
    expect(table.holders.some(({ isLeaving }) => isLeaving)).toBe(false);
    if (table.holders.length === 0) return;
    expect(sizes(table).reduce((a, b) => a + b)).toBe(SHARDS);
    expect(Math.max(...sizes(table)) - Math.min(...sizes(table))).toBeLessThanOrEqual(1);
  });
  fc.assert(property, { seed: 17, numRuns: 25 });
});

test.each([
  ['not JSON', '{'],
  ['null', 'null'],
  ['a later format', JSON.stringify({ ...newTable('t'), format: 2 })],
  ['too few shards', JSON.stringify({ ...newTable('t'), shards: [] })],
  ['an unknown owner', JSON.stringify({ ...newTable('t'), shards: Array(SHARDS).fill([1, 1, 1]) })],
])('a record that is no table is refused: %s', (_, text) => {
  expect(() => parseTable(text, 'the key')).toThrow(
    /the key is not a table of shards in format 1: run the same version/,
  );
});
