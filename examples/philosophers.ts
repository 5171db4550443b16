// Dining philosophers: a deadlock and its report, then the cure. Arguments: [philosophers] [meals]
import { all, DeadlockError, Mutex, type Op, sleep, Thread } from 'manycore';
import { wholeNumber } from './support/arguments.ts';

const seats = wholeNumber(0, 'The number of philosophers', 5, 2);
const meals = wholeNumber(1, 'The number of meals', 3);
const forks = Array.from({ length: seats }, () => new Mutex());

/** `hesitate` runs between taking the first fork and reaching for the second. */
function* dine(seat: number, first: number, second: number, hesitate: () => Op): Op<number> {
  Thread.current.name = `philosopher ${seat}`;
  let eaten = 0;
  while (eaten < meals) {
    yield* forks[first].synchronize(function* () {
      yield* hesitate();
      yield* forks[second].synchronize(sleep(1));
      eaten++;
    });
  }
  return eaten;
}

const rightOf = (seat: number) => (seat + 1) % seats;

// Bad luck, made certain: nobody reaches for a second fork until every fork is in a hand.
function* untilAllForksAreTaken(): Op {
  while (!forks.every((fork) => fork.locked)) yield* sleep(1);
}

console.log('Everyone takes the left fork first.');
try {
  await all(forks.map((_, seat) => dine(seat, seat, rightOf(seat), untilAllForksAreTaken)));
} catch (error) {
  if (!(error instanceof DeadlockError)) throw error;
  console.log(error.message);
}
// all() killed the philosophers before it threw, and each put down its fork.
console.log(`Forks still held: ${forks.filter((fork) => fork.locked).length}`);

function* think(): Op {
  yield* sleep(1);
}

console.log('\nEveryone takes the lower-numbered fork first.');
const eaten = await all(
  forks.map((_, seat) => dine(seat, Math.min(seat, rightOf(seat)), Math.max(seat, rightOf(seat)), think)),
);
console.log(`Meals eaten: ${eaten.join(' ')}`);
