import type * as DirectoryModule from '#ractor/actors/directory';
import { describe } from 'vitest';
import { type Context, verify } from './explorer/index.js';

const DIRECTORY = 'ractor/actors/directory';
const HASH = 0x12345;
const [OWNER, HEIR, THIRD] = [1, 2, 3];

// The notes of a scenario. ACTIVE counts the activations that are at work; DEAD is the node that has died.
const [ACTIVE, DEAD, OUTCOME, STATE_KEPT] = [0, 1, 2, 3];
const [MOVED, OWNER_LOST] = [1, 2];

type Directory = DirectoryModule.Directory;

const on =
  (body: (directory: Directory, notes: Int32Array, context: Context) => void) =>
  (context: Context): void => {
    const notes = context.words('notes');
    context.stubs['runtime/internal'] = { isAlive: (node: number) => context.Atomics.load(notes, DEAD) !== node };
    const { Directory } = context.load<typeof DirectoryModule>(DIRECTORY);
    body(new Directory(context.words('directory').buffer as SharedArrayBuffer), notes, context);
  };

function activate(notes: Int32Array, context: Context): void {
  context.assert(context.Atomics.add(notes, ACTIVE, 1) === 0, 'two activations of one key');
}

/** A caller that would place the key on `node`, and that node's answer to the route. */
const callerOf = (node: number) =>
  on((directory, notes, context) => {
    if (directory.ownerOf(HASH) < 0) directory.claim(HASH, node);
    if (directory.ownerOf(HASH) === node) activate(notes, context);
  });

const asked = (node: number) =>
  on((directory, notes, context) => directory.ownerOf(HASH) === node && activate(notes, context));

const setUp = on((directory, notes) => {
  directory.claim(HASH, OWNER);
  notes[ACTIVE] = 1;
});

const handOver = on((directory, notes, context) => {
  if (!directory.reserve(HASH, OWNER)) return;
  context.Atomics.store(notes, ACTIVE, 0);
  directory.handOver(HASH, HEIR);
  context.Atomics.store(notes, OUTCOME, MOVED);
  directory.releaseHash(HASH, OWNER);
  directory.releaseBucket(HASH, OWNER);
});

const heirTold = (outcome: number) =>
  on((directory, notes, context) => {
    context.until(notes, OUTCOME, outcome);
    if (outcome === OWNER_LOST && directory.movedTo(HASH) !== HEIR) return;
    activate(notes, context);
    notes[STATE_KEPT] = 1;
  });

describe('the directory of actors', () => {
  verify(
    'gives a new key to one node, however many race for it',
    4,
    {
      threads: { first: callerOf(OWNER), second: callerOf(HEIR), third: callerOf(THIRD) },
      check: on((_directory, notes, context) => context.assert(notes[ACTIVE] === 1, 'nobody has the key')),
    },
    {
      'a claim that is not atomic': {
        plant: [
          DIRECTORY,
          'Atomics.compareExchange(this.buckets, bucketOf(hash), word, node + 1)',
          'Atomics.store(this.buckets, bucketOf(hash), node + 1)',
        ],
        causes: /two activations/,
      },
    },
  );

  verify(
    'hands an actor over while its bucket goes to a third node',
    4,
    {
      setUp,
      threads: {
        owner: handOver,
        heir: heirTold(MOVED),
        otherKey: on((directory) => directory.claim(HASH + 4096, THIRD)),
        third: asked(THIRD),
      },
      check: on((directory, notes, context) => {
        context.assert(notes[STATE_KEPT] === 1 && directory.ownerOf(HASH) === HEIR, 'the actor is lost');
      }),
    },
    {
      'reading the moved word before the bucket': {
        plant: [DIRECTORY, /(const byBucket = .*)\s+(const byMove = .*)/, '$2 $1'],
        causes: /two activations/,
      },
      'an owner that clears the moved word as it leaves, whoever is in it': {
        plant: [
          DIRECTORY,
          'Atomics.compareExchange(this.moved, hash & (MOVED - 1), movedWord(hash, self), 0n)',
          'Atomics.store(this.moved, hash & (MOVED - 1), 0n)',
        ],
        causes: /two activations|the actor is lost/,
      },
    },
  );

  verify(
    'leaves one activation if the owner dies at any step',
    4,
    {
      setUp,
      threads: {
        owner: handOver,
        reaper: on((_directory, notes, context) => {
          context.kill('owner');
          context.Atomics.store(notes, ACTIVE, 0);
          context.Atomics.store(notes, DEAD, OWNER);
          context.Atomics.store(notes, OUTCOME, OWNER_LOST);
        }),
        heir: heirTold(OWNER_LOST),
        third: callerOf(THIRD),
      },
      check: on((directory, notes, context) => {
        const isKept = directory.ownerOf(HASH) === HEIR;
        context.assert(isKept === (notes[STATE_KEPT] === 1), 'the heir and the directory disagree');
      }),
    },
    {
      'a key that is looked for only by its bucket': {
        plant: [DIRECTORY, 'return byMove === NOBODY ? byBucket : byMove;', 'return byBucket;'],
        causes: /two activations|disagree/,
      },
    },
  );
});
