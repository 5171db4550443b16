import { PENDING, type Pending } from '#runtime:waits';
import { WRITABLE } from '../pollers/poller.js';
import type { SocketAddress } from '../system/addresses.js';
import { isReady } from '../system/descriptors.js';
import { EAGAIN, ECONNREFUSED, EINPROGRESS, EINTR, errno, libc } from '../system/libc.js';
import { AF_UNIX, platform, POLLOUT } from '../system/platforms.js';
import { takeSocketError } from '../system/sockets.js';
import { systemError } from '../system/system-error.js';
import { type Face, Operation } from './operation.js';

/** Where a full backlog looks like no server at all, a refusal is believed after this many tries, over about 160 ms. */
const REFUSALS_DOUBTED = 8;

/** Gives false if a UNIX server's backlog is full: no event tells when it has room, so the caller must try again. */
export class Connect extends Operation<boolean> {
  private readonly address: SocketAddress;
  private isUnderWay = false;

  constructor(
    socket: Face,
    address: SocketAddress,
    private readonly attempts: number,
  ) {
    super(socket);
    this.address = address;
  }

  protected proceed(): boolean | Pending {
    const { descriptor } = this.channel;
    const { family, bytes, subject } = this.address;
    this.enter();
    if (!this.isUnderWay) {
      if (libc.connect(descriptor.fd, bytes, bytes.length) === 0) return true;
      const number = errno();
      const mayBeFull = number === ECONNREFUSED && platform.refusesWhenBacklogFull && this.attempts < REFUSALS_DOUBTED;
      if (family === AF_UNIX && (number === EAGAIN || mayBeFull)) return false;
      // An interrupted connect goes on by itself.
      if (number !== EINPROGRESS && number !== EINTR) throw systemError(number, 'connect', subject);
      this.isUnderWay = true;
    }
    if (!isReady(descriptor.fd, POLLOUT)) {
      descriptor.park(this, WRITABLE);
      return PENDING;
    }
    const failure = takeSocketError(descriptor.fd);
    if (failure !== 0) throw systemError(failure, 'connect', subject);
    return true;
  }

  describe(): string {
    const { address, port } = this.address.subject;
    return `a connection to ${address}${port === undefined ? '' : `:${port}`}`;
  }
}
