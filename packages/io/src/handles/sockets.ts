import { resolve } from 'node:path';
import { checkOptions, invalidType, show } from '#runtime:errors';
import { withoutLeaking } from '#runtime:memory';
import { NestedWait } from '#runtime:tasks';
import type { ThreadGroup } from '#runtime:threads';
import type { Op, Waitable } from '#runtime:waits';
import { checkCount, checkFlag } from '../arguments.js';
import type { Channel, Facts } from '../channel/channel.js';
import { parseMode } from '../channel/mode.js';
import { Descriptor } from '../descriptors/descriptor.js';
import { traitsOfSocketFile } from '../descriptors/socket-file.js';
import { SOCKET, TCP } from '../descriptors/traits.js';
import { ioError } from '../errors.js';
import { Accept } from '../operations/accept.js';
import { Connect } from '../operations/connect.js';
import { endpointOf, ipAddress, type SocketAddress, unixAddress } from '../system/addresses.js';
import { platform } from '../system/platforms.js';
import { makeListener, makeSocket, makeSocketPair } from '../system/sockets.js';
import type * as api from '../types.js';
import { Handle, openChannel } from './handle.js';
import { currentGroup, IO, ownPair } from './io.js';
import { backOff, LibuvCall, parsePath } from './open.js';

const READ_WRITE = parseMode('r+');
const TCP_SOCKET: Facts = { kind: 'TCPSocket', mode: READ_WRITE };
const UNIX_SOCKET: Facts = { kind: 'UNIXSocket', mode: READ_WRITE };
const LISTENING = parseMode('r');
/** The system lowers it to its own limit. */
const DEFAULT_BACKLOG = 65_535;

const tcpSocket = (fd: number, group: ThreadGroup) =>
  new TCPSocket(openChannel(Descriptor.own(fd, SOCKET | TCP), TCP_SOCKET, group));
const unixSocket = (fd: number, group: ThreadGroup, facts = UNIX_SOCKET) =>
  new UNIXSocket(openChannel(Descriptor.own(fd, SOCKET), facts, group));

function checkHost(call: string, host: unknown): void {
  if (typeof host === 'string' && host !== '') return;
  throw invalidType(`the host of ${call} must be a name or an address, not ${show(host)}`);
}

function* addressesOf(host: string): Op<{ address: string }[]> {
  if (process.getBuiltinModule('node:net').isIP(host)) return [{ address: host }];
  const { lookup } = process.getBuiltinModule('node:dns');
  return yield* new LibuvCall<{ address: string }[]>(`the address of ${host}`, (done) =>
    lookup(host, { all: true }, done),
  );
}

/** Tries each address that `host` has until one works. Otherwise it throws the first one's error. */
function* withFirstAddress<T>(host: string, port: number, use: (address: SocketAddress) => Op<T>): Op<T> {
  const errors: unknown[] = [];
  for (const { address } of yield* addressesOf(host)) {
    try {
      return yield* use(ipAddress(address, port));
    } catch (error) {
      // An interrupt is no reason to try another address, and a taken port is not cured by one.
      const { syscall, code } = (error ?? {}) as NodeJS.ErrnoException;
      if (syscall === undefined || code === 'EADDRINUSE') throw error;
      errors.push(error);
    }
  }
  throw errors[0];
}

function* connect<S extends IO>(address: SocketAddress, wrap: (fd: number, group: ThreadGroup) => S): Op<S> {
  const socket = withoutLeaking(() => wrap(makeSocket(address), currentGroup()));
  try {
    for (let attempts = 0; !(yield* new Connect(socket, address, attempts)); attempts++) yield* backOff(attempts);
    return socket;
  } catch (error) {
    socket.channel.detach('detached');
    throw error;
  }
}

function listening(fd: number, facts: Omit<Facts, 'mode'>, traits = 0): Channel {
  return openChannel(Descriptor.own(fd, SOCKET | traits), { ...facts, mode: LISTENING }, currentGroup());
}

export class TCPSocket extends IO {
  static connect(options: api.ConnectOptions): Waitable<TCPSocket> {
    options = checkOptions('TCPSocket.connect()', options, ['host', 'port']);
    const { host = '127.0.0.1', port } = options;
    checkHost('TCPSocket.connect()', host);
    checkCount('the port of TCPSocket.connect()', port, 1, 65_535);
    return new NestedWait(withFirstAddress(host, port, (address) => connect(address, tcpSocket)));
  }
}

export class UNIXSocket extends IO {
  static connect(where: string | URL): Waitable<UNIXSocket> {
    const path = parsePath('UNIXSocket.connect()', where);
    return new NestedWait(connect(unixAddress(path), (fd, group) => unixSocket(fd, group, { ...UNIX_SOCKET, path })));
  }

  static pair(): [UNIXSocket, UNIXSocket] {
    const [one, other] = withoutLeaking(() => ownPair(makeSocketPair(), SOCKET, [UNIX_SOCKET, UNIX_SOCKET]));
    return [new UNIXSocket(one), new UNIXSocket(other)];
  }
}

function* listenOn(address: SocketAddress, backlog: number, reusePort: boolean): Op<TCPServer> {
  return withoutLeaking(() => {
    const fd = makeListener(address, backlog, reusePort);
    return new TCPServer(listening(fd, { kind: 'TCPServer', port: endpointOf(fd, 'local')?.port }));
  });
}

export class TCPServer extends Handle implements api.TCPServer {
  static listen(options: api.ListenOptions = {}): Waitable<TCPServer> {
    options = checkOptions('TCPServer.listen()', options, ['host', 'port', 'backlog', 'reusePort']);
    const { host = '127.0.0.1', port = 0, backlog = DEFAULT_BACKLOG, reusePort = false } = options;
    checkHost('TCPServer.listen()', host);
    checkCount('the port of TCPServer.listen()', port, 0, 65_535);
    checkCount('the backlog of TCPServer.listen()', backlog, 0, 2 ** 31 - 1);
    checkFlag('the reusePort option of TCPServer.listen()', reusePort);
    if (reusePort && platform.SO_REUSEPORT === 0) {
      throw ioError(
        'ENOTSUP',
        'reusePort would give every connection to one server on this system: listen once without it, and send the server to each Ractor',
      );
    }
    return new NestedWait(withFirstAddress(host, port, (address) => listenOn(address, backlog, reusePort)));
  }

  get port(): number {
    this.channel.checkNotMoved();
    return this.channel.facts.port as number;
  }

  accept(): Waitable<TCPSocket> {
    return new Accept(this, tcpSocket);
  }
}

function* listenAt(path: string, address: SocketAddress, backlog: number): Op<UNIXServer> {
  return withoutLeaking(() => {
    const fd = makeListener(address, backlog, false);
    return new UNIXServer(
      listening(fd, { kind: 'UNIXServer', path, socketFile: resolve(path) }, traitsOfSocketFile(path)),
    );
  });
}

export class UNIXServer extends Handle implements api.UNIXServer {
  static listen(where: string | URL, options: { backlog?: number } = {}): Waitable<UNIXServer> {
    const path = parsePath('UNIXServer.listen()', where);
    options = checkOptions('UNIXServer.listen()', options, ['backlog']);
    const { backlog = DEFAULT_BACKLOG } = options;
    checkCount('the backlog of UNIXServer.listen()', backlog, 0, 2 ** 31 - 1);
    return new NestedWait(listenAt(path, unixAddress(path), backlog));
  }

  override get path(): string {
    return super.path as string;
  }

  accept(): Waitable<UNIXSocket> {
    return new Accept(this, unixSocket);
  }
}
