import type * as Claim from '#ractor/placement/claim';
import type * as CellPool from '#runtime/memory/cell-pool';
import type * as Cells from '#runtime/memory/cells';
import { describe } from 'vitest';
import { type Context, verify } from './explorer/index.js';

const CLAIM = 'ractor/placement/claim';
const CELL = 5000;
const [VICTIM, THIEF, SPAWNER, SENDER] = [1, 2, 3, 4];

// The notes of a scenario. OFFER is the place word that the thief is sent.
const [STARTS, STARTED_ON, OFFER, PINNED_TO, WITHDREW] = [0, 1, 2, 3, 4];

const on =
  (node: number, body: (claim: typeof Claim, notes: Int32Array, context: Context) => void) =>
  (context: Context): void => {
    context.boot({ node }).stubs['runtime/internal'] = context.load('runtime/internal/cells');
    body(context.load(CLAIM), context.words('notes'), context);
  };

const firstOffer = (claim: typeof Claim): number => claim.makePlace(VICTIM, 0, claim.OFFERED);

function offer(context: Context, place: number): void {
  const cells = context.load<typeof Cells>('runtime/memory/cells');

  cells.cellWords[CELL * cells.CELL_WORDS + cells.PLACE] = place;
}

function tryToStart(claim: typeof Claim, context: Context, place: number, generation = 0): void {
  if (!claim.isCurrent(CELL, generation, place) || !claim.claim(CELL, generation, place)) return;
  context.Atomics.add(context.words('notes'), STARTS, 1);
  context.words('notes')[STARTED_ON] = claim.nodeOf(place);
}

const setUp = on(SPAWNER, (claim, _notes, context) => offer(context, firstOffer(claim)));
const victim = on(VICTIM, (claim, _notes, context) => tryToStart(claim, context, firstOffer(claim)));

const BY_LOAD_AND_STORE = [
  CLAIM,
  'Atomics.compareExchange(cellWords, cell * CELL_WORDS + cells.PLACE, from, to) === from',
  'placeOf(cell) === from && !!(cellWords[cell * CELL_WORDS + cells.PLACE] = to)',
] as const;

describe('stealing', () => {
  verify(
    'starts a Ractor once, and on the worker that a sender has pinned it to',
    4,
    {
      setUp,
      threads: {
        victim,
        spawner: on(SPAWNER, (claim, notes) => (notes[OFFER] = claim.reoffer(CELL, firstOffer(claim), THIEF))),
        thief: on(THIEF, (claim, notes, context) => {
          const place = claim.makePlace(THIEF, 1, claim.OFFERED);
          context.until(notes, OFFER, place);
          tryToStart(claim, context, place);
        }),
        sender: on(SENDER, (claim, notes) => (notes[PINNED_TO] = claim.nodeOf(claim.pin(CELL)))),
      },
      daemons: ['thief'],
      check: on(SPAWNER, (_claim, notes, context) => {
        context.assert(notes[STARTS] === 1, `started ${notes[STARTS]} times`);
        context.assert(notes[STARTED_ON] === notes[PINNED_TO], 'its mail went to another worker');
      }),
    },
    {
      'a swap that is not atomic': { plant: BY_LOAD_AND_STORE, causes: /started [02] times|mail went/ },
      'a sender that does not pin': {
        plant: [CLAIM, 'swap(cell, place, withState(place, PINNED))', 'true'],
        causes: /mail went to another worker/,
      },
    },
  );

  verify(
    'lets a spawner take back a Ractor unless its standby has started it, or a sender has pinned it there',
    4,
    {
      setUp,
      threads: {
        victim,
        spawner: on(SPAWNER, (claim, notes, context) => {
          if (claim.reoffer(CELL, firstOffer(claim), SPAWNER, claim.STARTED) < 0) return;
          context.Atomics.add(notes, STARTS, 1);
          notes[STARTED_ON] = SPAWNER;
        }),
        sender: on(SENDER, (claim, notes) => (notes[PINNED_TO] = claim.nodeOf(claim.pin(CELL)))),
      },
      check: on(SPAWNER, (_claim, notes, context) => {
        context.assert(notes[STARTS] === 1, `started ${notes[STARTS]} times`);
        context.assert(notes[STARTED_ON] === notes[PINNED_TO], 'its mail went to another worker');
      }),
    },
    { 'a swap that is not atomic': { plant: BY_LOAD_AND_STORE, causes: /started [02] times|mail went/ } },
  );

  verify(
    'either withdraws a Ractor or starts it, and never mistakes the next use of its cell for it',
    4,
    {
      setUp,
      threads: {
        victim,
        spawner: on(SPAWNER, (claim, notes, context) => {
          if (!claim.withdraw(CELL, firstOffer(claim))) return;
          notes[WITHDREW] = 1;
          context.load<typeof CellPool>('runtime/memory/cell-pool').freeCell(CELL);
          offer(context, firstOffer(claim));
        }),
      },
      check: on(VICTIM, (claim, notes, context) => {
        context.assert(notes[STARTS] + notes[WITHDREW] === 1, 'withdrawn and started');
        context.assert(!notes[WITHDREW] || claim.claim(CELL, 1, firstOffer(claim)), 'the next Ractor cannot start');
      }),
    },
    {
      'checking the generation only before the swap': {
        plant: [CLAIM, /return generationOf\(cell\) === generation;(?=\s+\}\s+return false)/, 'return true;'],
        causes: /withdrawn and started/,
      },
    },
  );
});
