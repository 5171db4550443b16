import type { Task } from '#runtime:threads';
import type { Region } from '../buffer/region.js';
import type { Channel, Queued } from '../channel/channel.js';

export type Direction = 'readable' | 'writable';
export type TransferHook = (io: object, region: Region, minLength: number) => unknown;

/** What `task.inherited.ioScheduler` holds: the hooks in force, and whose work a hook is doing. */
export interface Scope {
  readonly read?: TransferHook;
  readonly write?: TransferHook;
  readonly wait?: (io: object, direction: Direction) => unknown;
  /** Inside a hook: reads of this channel get the system's bytes, not those that hooks have already passed on. */
  reading?: Channel;
  /** Inside a write hook: writes to this channel are part of the hooked write, and so do not queue behind it. */
  writing?: Queued & { readonly channel: Channel };
}

export const scopeOf = (task: Task): Scope | null => task.inherited.ioScheduler;
