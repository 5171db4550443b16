import { deepStrictEqual } from 'node:assert';
import { Ractor } from 'manycore';
import { message } from '../tasks.mjs';
import { LapTimer } from './lap-timer.mjs';

/** Its first message says where the replies go. */
export function* answer() {
  const asker = yield* Ractor.receive();
  for (;;) asker.send(yield* Ractor.receive());
}

export function* ask(answerer, results) {
  answerer.send(Ractor.current.defaultPort);
  for (;;) {
    const order = yield* Ractor.receive();
    const timer = new LapTimer(order);
    let reply;
    for (let i = 0; i < order.count; i++) {
      answerer.send(message);
      reply = yield* Ractor.receive();
      timer.lap();
    }
    const result = timer.result();
    deepStrictEqual(reply, message);
    results.send(result);
  }
}
