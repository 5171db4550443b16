import { Epoll } from '#io/pollers/epoll';
import { Kqueue } from '#io/pollers/kqueue';
import type { Poller } from '#io/pollers/poller';
import { platforms } from '#io/system/platforms';
import { keventStandIn } from './kevent-stand-in.js';

const standingIn = (system: 'darwin' | 'freebsd') => () =>
  new Kqueue(keventStandIn(system), platforms[`${system}-arm64`]!.eventSize);

/** Every backend that can run on this system. The last is always a kqueue. */
export const backends: [name: string, make: () => Poller][] =
  process.platform === 'linux'
    ? [
        ['epoll', () => new Epoll()],
        ["kqueue, on a stand-in with FreeBSD's layout", standingIn('freebsd')],
        ["kqueue, on a stand-in with macOS's layout", standingIn('darwin')],
      ]
    : [['kqueue', () => new Kqueue()]];
