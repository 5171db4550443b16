import { type Op, Port, Queue, Ractor, select, type Waitable } from 'manycore';
import { expect } from 'vitest';
import { waitContract } from './wait-contract.js';

function fromPort<T>(wait: (port: Port<string>) => Waitable<T>, expected: T, port = new Port<string>()) {
  return {
    wait: () => wait(port),
    expected,
    release: (): unknown => port.send('message'),
    verify: () => expect(port.tryReceive()).toBeUndefined(),
  };
}

waitContract('Port.receive', () => fromPort((port) => port.receive(), 'message'));

waitContract("a port's iterator", () =>
  fromPort((port) => port[Symbol.asyncIterator]().next(), { done: false, value: 'message' }),
);

waitContract('select over a port', () =>
  fromPort((port) => select({ queue: new Queue(), idle: new Port(), port }), ['port', 'message']),
);

waitContract('Ractor.receive', () =>
  fromPort(() => Ractor.receive<string>(), 'message', Ractor.current.defaultPort as Port<string>),
);

waitContract('Port.receive of a message from a worker', () => {
  const port = new Port<string>();
  return {
    ...fromPort(() => port.receive(), 'message', port),
    release: () => Ractor.spawn((to: Port<string>) => void to.send('message'), port).join(),
  };
});

waitContract('Port.put', () => {
  const port = new Port<string>({ capacity: 1 });
  port.send('old');
  return {
    wait: () => port.put('new'),
    expected: undefined,
    release: () => port.tryReceive(),
    verify: () => expect([port.tryReceive(), port.tryReceive()]).toEqual(['new', undefined]),
  };
});

waitContract('Port.put to a port on a worker', async () => {
  const news = new Port<Port<string>>();
  const owner = Ractor.spawn(function* (out: Port<Port<string>>): Op<unknown[]> {
    const port = new Port<string>({ capacity: 1 });
    port.send('old');
    out.send(port);
    yield* Ractor.receive();
    port.tryReceive();
    out.send(port);
    yield* Ractor.receive();
    return [yield* port.receive(), port.tryReceive()];
  }, news);
  const port = await news.receive();
  return {
    wait: () => port.put('new'),
    expected: undefined,
    release: () => (owner.send('make room'), news.receive().then()),
    async verify() {
      owner.send('report');
      expect(await owner.value()).toEqual(['new', undefined]);
    },
  };
});

function ofRactor<T>(call: (ractor: Ractor<string>) => Waitable<T>, expected: T) {
  const ractor = Ractor.spawn(() => Ractor.receive<string>());
  return {
    wait: () => call(ractor),
    expected,
    release: () => void ractor.send('result'),
    verify: async () => expect(await ractor.value()).toBe('result'),
  };
}

waitContract('Ractor.join', () => ofRactor((ractor) => ractor.join(), undefined));
waitContract('Ractor.value', () => ofRactor((ractor) => ractor.value(), 'result'));
waitContract('select over a Ractor', () => ofRactor((ractor) => select({ ractor }), ['ractor', 'result']));
