// Writes random generator bodies that are full of loops. All that they do goes through `t`, which records it.

interface Place {
  depth: number;
  labels: string[];
  variables: string[];
  inLoop: boolean;
}

const ITERABLES = [
  '[1, 2, 3, 4, 5]',
  '[]',
  '[1, , 3]',
  't.growing()',
  'new Set([4, 5, 6])',
  'new Uint8Array([7, 8, 9])',
  '"a😀c"',
  't.iterator("plain")',
  't.iterator("without return")',
  't.iterator("return throws")',
  't.iterator("return gives a number")',
  't.iterator("next throws")',
  't.iterator("value throws")',
  't.generator()',
  '(t.log("source"), [1, 2])',
];

const BOUNDS = ['4', '-0', 'NaN', '"3"', '3n', 'undefined', '{ valueOf: () => (t.log("bound"), 3) }'];

/** `tape` makes every choice, so that a shorter or smaller one gives a simpler program. */
export function writeProgram(tape: number[]): string {
  let position = 0;
  let names = 0;
  const pick = <T>(choices: T[]): T => choices[(tape[position++] ?? 0) % choices.length];

  function loop(place: Place): string {
    const v = `v${names++}`;
    const labels = pick([[], [`a${names}`], [`a${names}`, `b${names}`]]);
    const more = () => pick(['t.more()', '(t.log("test"), t.more())', 't.log("test"), t.more()']);
    const body = (variables: string[], guard = '') => {
      const inner = {
        depth: place.depth + 1,
        labels: [...place.labels, ...labels],
        variables: [...place.variables, ...variables],
        inLoop: true,
      };
      return guard === '' && pick([false, false, true]) ? statement(inner) : `{ ${guard}${block(inner)} }`;
    };
    const guard = 'if (!t.more()) break; ';
    const form = pick([
      () => `for (let ${v} = 0; ${v} < 20 && t.more(); ${v}++) ${body([v])}`,
      () =>
        `for (let ${v} = 1; ${v} ${pick(['<', '<='])} ${pick(['0', '5', '5.5'])}; ${v}++) ${body([], `t.log(${v});`)}`,
      () =>
        `for (let ${v} = 0, end = ${pick(BOUNDS)}; ${v} ${pick(['<', '<='])} end; ++${v}) ${body([], `t.log(${v});`)}`,
      () => `for (let ${v} = 0, end = 4; ${v} < end; ${v}++) { t.log(${v}); if (t.more() && t.coin()) end++; }`,
      () => `for (let ${v} = 0; ${v} < 3; ${v}++) total += ${v}\n`,
      () => `for (let ${v} = 0; ${v} < 40; ${v}++) total += ${v}\n`,
      () => `for (let ${v} = 0, ${v}b = 9; ${more()}; ${v}++, t.log(${v}b--)) ${body([v, `${v}b`])}`,
      () => `for (let ${v} = 0, first = () => ${v}; ${more()}; ${v}++, t.later(first)) ${body([v])}`,
      () => `for (let ${v} = 0; t.later(() => ${v}), t.more(); t.later(() => ${v}), ${v}++) ${body([v])}`,
      () => `for (var ${v} = t.log("init") /* ; */; /* ; */; ${v}++) ${body([v], guard)}`,
      () => `for (const ${v} = 1; ${more()}; ) ${body([])}`,
      () => `for ((t.log("init")); ${more()}; t.log("update")) ${body([])}`,
      () => `for (/* ; */;;) ${body([], guard)}`,
      () => `while (${more()}) ${body([])}`,
      () => `do ${body([])} while (${more()})\n`,
      () => `for (let ${v} in { x: 1, y: 2, z: 3 }) ${body([v])}`,
      () => `for (${pick(['let', 'var'])} ${v} of ${pick(ITERABLES)}) ${body([v])}`,
      () => `for (let ${v} of ${pick(ITERABLES)}) ${body([v])}`,
      () => `for (let [${v}, ${v}b] of new Map([[1, 2], [3, 4]])) ${body([v, `${v}b`])}`,
      () => `for (t.target of ${pick(ITERABLES)}) ${body([])}`,
    ]);
    return labels.map((label) => `${label}: `).join('') + form();
  }

  function statement(place: Place): string {
    const variable = () => pick(['total', ...place.variables]);
    const jump = (word: string) => `if (t.coin()) ${word} ${pick(['', ...place.labels])};`;
    const deeper = { ...place, depth: place.depth + 1 };
    const simple = [
      () => `t.log(${variable()});`,
      () => `t.later(() => ${variable()});`,
      () => `${variable()} += 1\n`,
      () => 'yield* t.pause();',
      () => 'if (t.rarely()) return t.log("return");',
      () => 'if (t.rarely()) throw new Error("thrown");',
      ...(place.inLoop ? [() => jump('break'), () => jump('continue'), () => jump('continue')] : []),
    ];
    const compound = [
      ...Array.from({ length: 5 }, () => () => loop(place)),
      () => `if (t.coin()) ${loop(place)} else t.log("else");`,
      () => `try { ${block(deeper)} } catch (error) { t.caught(error); ${block(deeper)} }`,
      () => `try { ${block(deeper)} } finally { t.log("finally"); ${block(deeper)} }`,
      () => `switch (t.coin()) { case true: ${block(deeper)} break; default: t.log("default"); }`,
    ];
    return pick(place.depth < 4 ? [...simple, ...compound] : simple)();
  }

  const block = (place: Place) => Array.from({ length: pick([1, 2, 3]) }, () => statement(place)).join('');

  const top = { depth: 0, labels: [], variables: [], inLoop: false };
  return `let total = 0; ${loop(top)} ${block(top)} return total;`;
}

/** What a program calls. Its answers depend only on the seed and on how often it has been asked. */
export class Recorder {
  readonly events: unknown[] = [];
  readonly closures: (() => unknown)[] = [];
  #state: number;
  #turns = 0;

  constructor(seed: number) {
    this.#state = seed;
  }

  #random(limit: number): number {
    this.#state = (Math.imul(this.#state, 1664525) + 1013904223) >>> 0;
    return (this.#state >>> 16) % limit;
  }

  log = (event: unknown) => this.events.push(event);
  later = (closure: () => unknown) => this.closures.push(closure);
  coin = () => this.#random(3) === 0;
  rarely = () => this.#random(25) === 0;
  more = () => this.#turns++ < 300 && this.#random(8) > 0;
  caught = (error: Error) => this.log(error instanceof TypeError ? 'TypeError' : error.message);

  set target(value: unknown) {
    this.log(value);
  }

  *pause() {
    yield 'pause';
  }

  *generator() {
    try {
      yield* [1, 2, 3, 4];
    } finally {
      this.log('generator closed');
    }
  }

  /** An array that gets longer while it is iterated. */
  growing(): number[] {
    const items = [1, 2];
    return Object.defineProperty(items, 1, { get: () => items.push(this.log('grown')) });
  }

  iterator(kind: string) {
    let count = 0;
    const fail = (when: string) => {
      if (kind === when) throw new Error(when);
    };
    const close = () => (this.log('closed'), fail('return throws'), kind === 'return gives a number' ? 1 : {});
    const next = () => {
      this.log('next');
      if (++count === 3) fail('next throws');
      return {
        done: count > 4,
        get value() {
          if (count === 3) fail('value throws');
          return count;
        },
      };
    };
    return {
      [Symbol.iterator]: () => (this.log('opened'), { next, return: kind === 'without return' ? null : close }),
    };
  }
}
