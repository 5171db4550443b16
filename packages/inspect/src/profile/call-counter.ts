import type { GreenThread } from '#runtime:threads';
import { type Track, Tracker } from './tracker.js';
import type { CallProgress, CallTimes } from './call-progress.js';
import { CallTable } from './call-table.js';

/** One node's part of the figures of calls by name. By itself it keeps nothing else, so it may run for ever. */
export class CallCounter<Own = void> extends Tracker<Own> {
  protected readonly table: CallTable;

  constructor(table: SharedArrayBuffer, origin: number) {
    super(origin);
    this.table = new CallTable(table);
  }

  protected open(_thread: GreenThread): Own {
    return undefined as Own;
  }

  protected ran({ call }: Track<Own>, start: number, end: number): void {
    if (call !== null) this.table.addRunning(this.table.rowOf(call.label), end - start);
  }

  protected callEnded(_track: Track<Own>, { label }: CallProgress, times: CallTimes): void {
    this.table.addCall(this.table.rowOf(label), times);
  }

  /** Gives nothing to hand in, since all is in the table. */
  finish(): unknown {
    this.detach();
    return null;
  }
}
