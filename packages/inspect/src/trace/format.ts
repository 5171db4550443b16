// What the trace's writer and reader agree on. The file is Chrome's JSON Array Format, one event a line.

/** Goes up when a reader of the previous version would misread a trace. */
export const TRACE_VERSION = 1;

/** The metadata event that a trace starts with, and the one that a finished trace ends with. */
export const HEADER_EVENT = 'manycore_trace';
export const FOOTER_EVENT = 'manycore_end';

/** The metadata event with the figures of a call. That of an actor's call has `actor` too, as do slices of that category. */
export const CALL_EVENT = 'manycore_call';

/** The `cat` of a slice. */
export const CATEGORIES = ['run', 'wait', 'queued', 'blocked', 'gc', 'message', 'stuck', 'actor'] as const;
export type Category = (typeof CATEGORIES)[number];

/** A thread's lane has the thread's id as its `tid`. The lanes of the workers themselves are numbered from here. */
export const FIRST_WORKER_LANE = 2_000_000_000;

export const WorkerLane = { Threads: 0, Messages: 1, Collector: 2, Trouble: 3, Actors: 4 } as const;

export const workerLane = (node: number, lane: number): number => FIRST_WORKER_LANE + 8 * node + lane;

/** Perfetto takes process 0 for the kernel. */
export const processOf = (node: number): number => node + 1;
