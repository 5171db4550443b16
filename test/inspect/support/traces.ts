import { TraceParser } from '#inspect/trace/reader';

export interface Event {
  name: string;
  ph: string;
  cat?: string;
  pid: number;
  tid: number;
  ts: number;
  dur: number;
  id?: string;
  args: { name?: string; version?: number; dropped?: number; frames?: string[]; heldBy?: string };
}

/** Reads as `manycore report` does, in pieces of `size` bytes. */
export function parseTrace(bytes: Uint8Array, size = bytes.length): Event[] {
  const events: unknown[] = [];
  const parser = new TraceParser('trace.json', (event) => events.push(event));
  for (let at = 0; at < bytes.length; at += size) parser.push(bytes.subarray(at, at + size));
  parser.end();
  return events as Event[];
}

/** A program with contention, messages, garbage and an odd name, which writes trace.json. */
export const BUSY_PROGRAM = `
  const trace = startTrace('trace.json');
  const echo = Ractor.with({ worker: 0, name: ODD_NAME }).spawn(function* () {
    for (let i = 0; i < 5; i++) (yield* Ractor.receive()).send(i);
    for (let i = 0; i < 3000; i++) globalThis.garbage = new Array(5000).fill(i);
    yield* sleep(20);
  });
  const asker = Ractor.with({ worker: 1, name: 'asker' }).spawn(async (echo) => {
    for (let i = 0; i < 5; i++) await (echo.send(Ractor.current), Ractor.receive());
  }, echo);
  await Promise.all([asker.join(), echo.join()]);
  const queue = new Queue();
  const victim = Thread.with({ name: ODD_NAME }).spawn(function* starve() { yield* queue.pop(); });
  Thread.with({ name: 'hog' }).spawn(function* () { yield* sleep(5); queue.push(1); burn(40); });
  await victim.join();
  await trace.stop();
`;
