// A token goes round a ring of Ractors, each adding one. Arguments: [ractors = 100000] [laps = 3]
import { config, type Port, Ractor } from 'manycore';
import { wholeNumber } from './support/arguments.ts';

function* relay(next: Port<number>, laps: number) {
  for (let lap = 0; lap < laps; lap++) next.send((yield* Ractor.receive<number>()) + 1);
}

const { maxCpu, mnThreads } = config();
// In 1:1 mode every Ractor is a whole thread.
const size = wholeNumber(0, 'the number of Ractors', mnThreads < 0 ? 20 : 100_000);
const laps = wholeNumber(1, 'the number of laps', 3);
const start = performance.now();

// The ring is built backwards, from the main Ractor's own port.
let first = Ractor.current.defaultPort as Port<number>;
for (let i = 0; i < size; i++) {
  // Each worker gets one arc of the ring, since a hop within a worker is the cheapest.
  const where = mnThreads < 0 ? {} : { worker: Math.floor((i * maxCpu) / size) };
  first = Ractor.with<number>(where).spawn(relay, first, laps).defaultPort;
}

let token = 0;
for (let lap = 0; lap < laps; lap++) {
  first.send(token);
  token = await Ractor.receive<number>();
}
console.log(
  `in a ring of ${size} Ractors the token made ${token} hops in ${(performance.now() - start).toFixed(0)} ms`,
);
