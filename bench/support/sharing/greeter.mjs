import { Ractor } from 'manycore';

/** Is sent a list of Ractors like itself, sends each of them a message, and ends when it has heard from them all. */
export default function* greet() {
  let everyone;
  let greetings = 0;
  while (greetings !== everyone?.length) {
    const received = yield* Ractor.receive();
    if (received === 'hello') greetings++;
    else for (const other of (everyone = received)) other.send('hello');
  }
}
