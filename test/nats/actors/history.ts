// Checks what the actors of fixtures/counters.mjs wrote down against what their callers saw.

export interface Event {
  event: 'start' | 'restore' | 'call' | 'wait' | 'snapshot' | 'stop' | 'note';
  key: string;
  activation: string;
  pid: number;
  at: number;
  sender?: string;
  number?: number;
  count?: number;
  what?: string;
}

/** `error` is the name of one. */
export interface Outcome {
  key: string;
  sender: string;
  number: number;
  count?: number;
  error?: string;
}

const nameOf = ({ key, sender, number }: Event | Outcome) => `call ${number} of ${sender} to ${JSON.stringify(key)}`;

/** Everything that is wrong with the history. With `keepsState`, no activation may have been lost. */
export function faultsIn(events: Event[], outcomes: Outcome[], { keepsState = false } = {}): string[] {
  const faults: string[] = [];
  const current = new Map<string, string>();
  const ended = new Set<string>();
  const ran = new Map<string, Event>();
  const lastNumbers = new Map<string, number>();
  const counts = new Map<string, number>();
  for (const each of events.filter(({ event }) => event !== 'note').toSorted((a, b) => a.at - b.at)) {
    const { event, key, activation, sender, number } = each;
    const before = current.get(key);
    if (ended.has(activation)) faults.push(`two activations of ${JSON.stringify(key)} served at once`);
    if (before !== undefined && before !== activation) {
      if (keepsState && !ended.has(before)) faults.push(`an activation of ${JSON.stringify(key)} was never stopped`);
      ended.add(before);
    }
    current.set(key, activation);
    if (event === 'stop' || event === 'snapshot') ended.add(activation);
    if (event !== 'call') continue;
    if (ran.has(nameOf(each))) faults.push(`${nameOf(each)} ran twice`);
    ran.set(nameOf(each), each);
    const lane = JSON.stringify([key, sender]);
    if (number < lastNumbers.get(lane)) faults.push(`${nameOf(each)} ran out of order`);
    lastNumbers.set(lane, number);
    if (keepsState && each.count !== (counts.get(key) ?? 0) + 1) faults.push(`${nameOf(each)} found the wrong state`);
    counts.set(key, each.count);
  }
  for (const outcome of outcomes) {
    const run = ran.get(nameOf(outcome));
    if (outcome.error === undefined && run?.count !== outcome.count)
      faults.push(`${nameOf(outcome)} has a false answer`);
    if (outcome.error === 'UnreachableError' && run) faults.push(`${nameOf(outcome)} ran, but was called unreachable`);
  }
  return faults;
}
