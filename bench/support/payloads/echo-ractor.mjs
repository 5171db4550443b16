import { Ractor } from 'manycore';

export default function* echo(replies) {
  for (;;) replies.send(yield* Ractor.receive());
}
