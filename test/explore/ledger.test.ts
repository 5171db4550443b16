// The ledger of references. A word stands in for the link, and the scenarios recover from a death as the nodes do.
import type * as Ledger from '#runtime/memory/ledger';
import { describe } from 'vitest';
import { type Context, type Patch, type Scenario, verify } from './explorer/index.js';

const LEDGER = 'runtime/memory/ledger';
const [MAIN, SENDER, RECEIVER] = [1, 2, 3];
const [COUNT, LINK, HAS_TAKEN, SENDER_DEAD, RECEIVER_DEAD] = [0, 1, 2, 3, 4];
const TWO_NOTES: Patch = [LEDGER, /FIRST_END = \d+/, 'FIRST_END = 24'];

class Holder {
  readonly ledger: typeof Ledger;
  readonly shared: Int32Array;
  private readonly subject: number;

  constructor(context: Context, osThread: number) {
    this.ledger = context.boot({ node: osThread - 1 }).load(LEDGER);
    this.shared = context.words('shared');
    this.subject = this.ledger.subjectOf(this.ledger.Counted.Cell, 7);
    this.ledger.releaseOrphansBy(this.ledger.Counted.Cell, () => this.drop());
    this.drop = () => context.assert(this.ledger.countDown(this.subject, this.shared, COUNT) >= 0, 'released twice');
  }

  readonly drop: () => void;

  take(): void {
    this.ledger.countUp(this.subject, this.shared, COUNT);
  }

  send(): void {
    this.shared[LINK] = this.ledger.addressNotes([this.subject], RECEIVER);
  }

  receive(): boolean {
    const notes = this.shared[LINK];
    this.ledger.acceptNotes(notes);
    return notes !== 0;
  }
}

const as = (osThread: number, body: (holder: Holder, context: Context) => void) => (context: Context) =>
  body(new Holder(context, osThread), context);

const scenario = (threads: Scenario['threads'], isExact = true): Scenario => ({
  patches: [TWO_NOTES],
  threads,
  check: (context) => context.assert(!isExact || context.words('shared')[COUNT] === 0, 'a reference is left'),
});

const sender = as(SENDER, (holder) => {
  holder.take();
  holder.shared[HAS_TAKEN] = 1;
  holder.send();
});

describe('the ledger', () => {
  verify(
    'releases a reference once if its sender dies at any step of sending it',
    3,
    scenario({
      sender,
      receiver: as(RECEIVER, (holder, context) => {
        let hasIt = holder.receive();
        context.until(holder.shared, SENDER_DEAD, 1);
        hasIt ||= holder.receive();
        holder.ledger.releaseUndelivered(SENDER);
        if (hasIt) holder.drop();
      }),
      main: as(MAIN, ({ ledger, shared }, context) => {
        context.until(shared, HAS_TAKEN, 1);
        context.kill('sender');
        shared[SENDER_DEAD] = 1;
        ledger.releaseOwnedBy([SENDER], () => false);
      }),
    }),
    {
      'an addressee that clears the address first': {
        plant: [LEDGER, /(Atomics\.store\(words, note \+ OWNER, selfOsThread\);)(\s+Atomics\.store[^;]*;)/, '$2 $1'],
        causes: /(main|receiver) failed/,
      },
      'a search that reads the owner first': {
        plant: [LEDGER, /(const addressee = [^;]*;)(\s+const owner = [^;]*;)/, '$2 $1'],
        causes: /(main|receiver) failed/,
      },
    },
  );

  verify(
    'releases it once if its receiver dies at any step of taking it in',
    3,
    scenario({
      sender: as(SENDER, (holder, context) => {
        holder.take();
        holder.send();
        context.until(holder.shared, RECEIVER_DEAD, 1);
        holder.ledger.releaseUndelivered(RECEIVER);
      }),
      receiver: as(RECEIVER, (holder) => holder.receive()),
      main: as(MAIN, ({ ledger, shared }, context) => {
        context.kill('receiver');
        shared[RECEIVER_DEAD] = 1;
        ledger.releaseOwnedBy([RECEIVER], () => false);
      }),
    }),
    {
      'a recovery that misses a note half taken in': {
        plant: [LEDGER, 'to === 0 || isDead(to)', 'to === 0'],
        causes: /a reference is left/,
      },
    },
  );

  verify(
    'releases it if both die',
    3,
    scenario({
      sender,
      receiver: as(RECEIVER, (holder) => holder.receive()),
      main: as(MAIN, ({ ledger, shared }, context) => {
        context.until(shared, HAS_TAKEN, 1);
        context.kill('sender');
        ledger.releaseOwnedBy([SENDER], () => false);
        context.kill('receiver');
        ledger.releaseOwnedBy([RECEIVER], (osThread) => osThread === SENDER);
      }),
    }),
    {
      'a recovery that forgets the earlier dead': {
        plant: [LEDGER, 'isDead(to) && isGone(owner)', 'false'],
        causes: /a reference is left/,
      },
    },
  );

  // The explorer also kills between a count and its note, where V8 does not. That may leak, but no more.
  verify(
    "never takes a survivor's reference, wherever its rival dies",
    2,
    scenario(
      {
        victim: as(SENDER, (holder) => (holder.take(), holder.drop())),
        survivor: as(RECEIVER, (holder, context) => {
          holder.take();
          context.until(holder.shared, SENDER_DEAD, 1);
          holder.drop();
        }),
        main: as(MAIN, ({ ledger, shared }, context) => {
          context.kill('victim');
          ledger.releaseOwnedBy([SENDER], () => false);
          shared[SENDER_DEAD] = 1;
        }),
      },
      false,
    ),
    {
      'a note that outlives its reference': {
        plant: [LEDGER, /(if \(note !== 0\)\s+words\[note \+ SUBJECT\] = 0;)(\s+const left[^;]*;)/, '$2 $1'],
        causes: /(main|survivor) failed/,
      },
      'a claim that is not atomic': {
        plant: [
          LEDGER,
          'Atomics.compareExchange(words, note + OWNER, 0, selfOsThread) !== 0',
          '!(words[note] = selfOsThread)',
        ],
        causes: /(main|survivor) failed/,
      },
    },
  );
});
