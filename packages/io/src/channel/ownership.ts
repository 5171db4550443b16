// When a Ractor stops holding a descriptor without closing it: when it ends, or when it drops a handle that has been in
// a message. A handle that never left its Ractor is not tracked for collection, so it costs nothing and never closes
// behind the back of someone who kept only its number.
import { scheduler } from '#runtime:scheduler';
import type { ThreadGroup } from '#runtime:threads';
import type { Channel } from './channel.js';

const owned = new WeakMap<ThreadGroup, Set<Channel>>();

const dropped = new FinalizationRegistry<Channel>((channel) => {
  // A later message may have given the channel a new face.
  if (faceOf(channel) === undefined) abandon(channel);
});

/** By handle, so that a stream does not keep its handle from being collected. */
const endListeners = new WeakMap<object, (() => void)[]>();

/** Calls `listener` just before a Ractor that has ended lets go of the handle. */
export function onHolderEnd(face: object, listener: () => void): void {
  if (!endListeners.has(face)) endListeners.set(face, []);
  endListeners.get(face)!.push(listener);
}

/** Detaches a channel that nobody can reach any more. What it was asked to write is still written. */
function abandon(channel: Channel): void {
  const face = faceOf(channel);
  if (face !== undefined) for (const listener of endListeners.get(face) ?? []) listener();
  for (const operation of channel.queue.toArray()) operation.finishesFirst ||= operation.isWrite;
  channel.detach('detached');
}

export function enlist(channel: Channel): void {
  const { group } = channel;
  if (group === scheduler.resident || group.ended) return;
  let channels = owned.get(group);
  if (channels === undefined) {
    const all = (channels = new Set<Channel>());
    owned.set(group, all);
    group.onEnd(() => all.forEach(abandon));
  }
  channels.add(channel);
}

export function delist(channel: Channel): void {
  owned.get(channel.group)?.delete(channel);
}

export function faceOf(channel: Channel): object | undefined {
  return channel.face instanceof WeakRef ? channel.face.deref() : (channel.face ?? undefined);
}

export function holdWeakly(channel: Channel, face: object): void {
  if (channel.face instanceof WeakRef && channel.face.deref() === face) return;
  channel.face = new WeakRef(face);
  dropped.register(face, channel);
}
