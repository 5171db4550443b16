import { EVENTS_PER_POLL, IRREGULAR, READABLE, WRITABLE } from '#io/pollers/poller';
import { isReady } from '#io/system/descriptors';
import { libc } from '#io/system/libc';
import { POLLIN } from '#io/system/platforms';
import { makeSocketPair } from '#io/system/sockets';
import { describe, expect, onTestFinished, test } from 'vitest';
import { backends } from './backends.js';

const block = Buffer.alloc(65_536);

function pair(): [number, number] {
  const fds = makeSocketPair();
  onTestFinished(() => fds.forEach((fd) => libc.close(fd)));
  return fds;
}

describe.each(backends)('%s', (_, make) => {
  const poller = make();
  const events = () => {
    const seen: Record<number, number> = {};
    poller.poll((token, flags) => (seen[token] |= flags));
    return seen;
  };

  test('reports input once, and again only when more comes', () => {
    const [fd, peer] = pair();
    poller.watch(fd, 7, 0, READABLE);
    expect(events()).toEqual({});
    libc.write(peer, block, 1);
    expect(events()).toEqual({ 7: READABLE });
    expect(events()).toEqual({});
    libc.write(peer, block, 1);
    expect(events()).toEqual({ 7: READABLE });
  });

  test('reports what was ready before the watch, with the largest token', () => {
    const [fd, peer] = pair();
    libc.write(peer, block, 1);
    poller.watch(fd, 2 ** 19 - 1, 0, READABLE);
    expect(events()).toEqual({ [2 ** 19 - 1]: READABLE });
  });

  test('can itself be polled', () => {
    const [fd, peer] = pair();
    poller.watch(fd, 1, 0, READABLE);
    expect(isReady(poller.fd, POLLIN)).toBe(false);
    libc.write(peer, block, 1);
    expect(isReady(poller.fd, POLLIN)).toBe(true);
    events();
    expect(isReady(poller.fd, POLLIN)).toBe(false);
  });

  test('reports room once a full socket is drained', () => {
    const [fd, peer] = pair();
    while (libc.write(fd, block, block.length) > 0);
    poller.watch(fd, 2, 0, WRITABLE);
    expect(events()).toEqual({});
    while (libc.read(peer, block, block.length) > 0);
    expect(events()).toEqual({ 2: WRITABLE });
  });

  test('adding a direction loses no event that is pending', () => {
    const [fd, peer] = pair();
    poller.watch(fd, 3, 0, READABLE);
    libc.write(peer, block, 1);
    poller.watch(fd, 3, READABLE, READABLE | WRITABLE);
    expect(events()).toEqual({ 3: READABLE | WRITABLE });
  });

  test('marks the end of input as irregular', () => {
    const [fd, peer] = pair();
    poller.watch(fd, 4, 0, READABLE);
    libc.shutdown(peer, 1);
    expect(events()).toEqual({ 4: READABLE | IRREGULAR });
  });

  test('is silent after the watch ends, and after a close', () => {
    const [fd, peer] = pair();
    poller.watch(fd, 5, 0, READABLE | WRITABLE);
    poller.watch(fd, 5, READABLE | WRITABLE, 0);
    libc.write(peer, block, 1);
    const closed = makeSocketPair();
    poller.watch(closed[0], 6, 0, READABLE | WRITABLE);
    closed.forEach((each) => libc.close(each));
    expect(events()).toEqual({});
  });

  test('keeps for the next poll what does not fit in one', () => {
    const count = EVENTS_PER_POLL + 10;
    for (let token = 0; token < count; token += 2) {
      for (const [index, fd] of pair().entries()) poller.watch(fd, token + index, 0, WRITABLE);
    }
    expect([events(), events()].map((seen) => Object.keys(seen).length)).toEqual([EVENTS_PER_POLL, 10]);
  });

  test('refuses a number that is not open', () => {
    expect(() => poller.watch(9999, 1, 0, READABLE)).toThrow(expect.objectContaining({ code: 'EBADF' }));
  });
});
