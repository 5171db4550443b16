import { Port, Queue, Ractor, registerClass, UnsendableError } from 'manycore';
import { describe, expect, test } from 'vitest';
import { onSameWorker, placements } from './placements.js';

describe('registered classes', () => {
  class Person {
    friends: Person[] = [];
    constructor(readonly name: string) {}
    greet() {
      return `I am ${this.name}`;
    }
  }
  registerClass(Person);

  test.each(placements)('an instance is rebuilt with its methods and cycles %s', async (_, carry) => {
    const ada = new Person('Ada');
    ada.friends.push(ada);
    const [arrived] = await carry([ada]);
    expect(arrived).not.toBe(ada);
    expect(arrived.greet()).toBe('I am Ada');
    expect(arrived.friends[0]).toBe(arrived);
  });

  test('each Ractor gets instances of its own copy of the class, even of one that was sent before it registered', async () => {
    const ractors = [0, 0, 1].map((worker) =>
      Ractor.with({ worker }).spawn(function* () {
        class Person {
          declare name: string;
          greet() {
            return `hello from ${this.name}`;
          }
        }
        registerClass(Person);
        Ractor.main.send('registered');
        const [[early], [late]] = [yield* Ractor.receive<Person[]>(), yield* Ractor.receive<Person[]>()];
        return [early.greet(), late instanceof Person, late];
      }),
    );
    for (const ractor of ractors) ractor.send([new Person('Ada')]);
    for (const _ of ractors) await Ractor.receive();
    for (const ractor of ractors) ractor.send([new Person('Alan')]);
    for (const ractor of ractors)
      expect(await ractor.value()).toStrictEqual(['hello from Ada', true, new Person('Alan')]);
  });

  test('a receiver that lacks a class that uses outer names gets an error that names it, and can go on', async () => {
    const outer = [1];
    class OnlyHere {
      read() {
        return outer;
      }
    }
    registerClass(OnlyHere);
    const ractor = Ractor.spawn(async () => [await Ractor.receive().catch(String), await Ractor.receive()]);
    ractor.send(new OnlyHere());
    ractor.send('next');
    expect(await ractor.value()).toEqual([expect.stringMatching(/UnsendableError.*registerClass\(OnlyHere\)/), 'next']);
  });

  test('a class that stands alone reaches a receiver that never registered it, in an argument too', async () => {
    const ractor = Ractor.with({ dedicated: true }).spawn(([person]: Person[]) => person.greet(), [new Person('Ada')]);
    expect(await ractor.value()).toBe('I am Ada');
  });

  test('subclasses of built-in classes keep both halves', async () => {
    class Registry extends Map<string, number> {
      label = 'r';
    }
    class Stack extends Array<number> {}
    class Pixels extends Uint8Array {}
    for (const Class of [Registry, Stack, Pixels]) registerClass(Class);
    const sent = [new Registry([['a', 1]]), Stack.of(1, 2), Pixels.of(3)];
    expect(await onSameWorker(sent)).toStrictEqual(sent);
  });

  test('neither the constructor nor a setter runs', async () => {
    let calls = 0;
    class Watched {
      constructor() {
        calls++;
        Object.defineProperty(this, 'size', { value: 1, enumerable: true });
      }
      set size(_: number) {
        calls++;
      }
    }
    registerClass(Watched);
    expect([(await onSameWorker(new Watched())).size, calls]).toEqual([1, 1]);
  });

  test('registerClass refuses what cannot work', () => {
    class Account {
      #balance = 0;
      balance() {
        return this.#balance;
      }
    }
    expect(() => registerClass((() => {}) as never)).toThrow(/takes a class/);
    expect(() => registerClass(class {})).toThrow(/needs a name/);
    expect(() => registerClass(class Other {}, 'Person')).toThrow(/another class is registered as "Person"/);
    expect(() => registerClass(class Later extends Promise<void> {})).toThrow(/Later.*internal state/);
    expect(() => registerClass(Account)).toThrow(/Account.*#balance/);
  });
});

class Stranger {}
class Cache extends Map {}

test.each([
  [{ team: [1, new Stranger()] }, 'an instance of Stranger (at value.team[1]): call registerClass(Stranger)'],
  [new Map([['k', { 'on done': function notify() {} }]]), "function notify (at value<Map entry 0>['on done'])"],
  [[Symbol('id')], 'the symbol Symbol(id) (at value[0])'],
  [new Cache(), 'an instance of Cache (at value)'],
  [{ later: Promise.resolve() }, 'an instance of Promise (at value.later): wait for it'],
  [{ weak: new WeakMap() }, 'an instance of WeakMap'],
  [{ url: new URL('file:///a') }, 'an instance of URL (at value.url): send plain data'],
  [{ jobs: new Queue() }, 'belongs to one Ractor, so send a Port'],
  [(function* () {})(), 'an instance of Generator'],
  [{ items: [].values() }, 'an instance of Array Iterator'],
  [Object.create({ method() {} }), 'an object with a prototype of its own'],
  [Object.defineProperty({}, 'fresh', { enumerable: true, get: () => new Stranger() }), 'the result of a getter'],
])('what cannot be sent is refused at the send, by class and path: %#', (value, message) => {
  const port = new Port();
  expect(() => port.send(value)).toThrow(UnsendableError);
  expect(() => port.send(value)).toThrow(message);
  expect(port.tryReceive()).toBeUndefined();
});
