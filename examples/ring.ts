// A token goes round a ring of Ractors, each adding one. Arguments: [ractors = 100000] [laps = 3]
import { type Port, Ractor } from 'manycore';
import { wholeNumber } from './support/arguments.ts';

function* relay(next: Port<number>, laps: number) {
  for (let lap = 0; lap < laps; lap++) next.send((yield* Ractor.receive<number>()) + 1);
}

const size = wholeNumber(0, 'the number of Ractors', 100_000);
const laps = wholeNumber(1, 'the number of laps', 3);
const start = performance.now();

// The ring is built backwards, from the main Ractor's own port.
let first = Ractor.current.defaultPort as Port<number>;
for (let i = 0; i < size; i++) first = Ractor.with<number>({}).spawn(relay, first, laps).defaultPort;

let token = 0;
for (let lap = 0; lap < laps; lap++) {
  first.send(token);
  token = await Ractor.receive<number>();
}
console.log(
  `${size} Ractors, ${laps} laps: the token made ${token} hops in ${(performance.now() - start).toFixed(0)} ms`,
);
