// Why a row can miss its target, by `suite/row` or by suite. The report shows a cause only while its row misses.

export const CAUSES = [
  {
    rows: ['cold/pool', 'cold/served', 'actors/cold', 'short-tasks/cold'],
    cause:
      "V8 compiles the path during just these calls, and each of its jobs takes a core that the caller or a worker needs. With `--no-opt` the first 2,000 pool calls are 2.0 to 2.4 times as fast as piscina's.",
  },
  {
    rows: ['cold/every-ms', 'cold/every-10-ms', 'cold/every-ms-cpu', 'cold/every-10-ms-cpu', 'pool-adverse/paced'],
    cause:
      "Two wake-ups dominate, as in piscina. The rest is JavaScript too rare to be optimised; piscina's is native.",
  },
  {
    rows: ['startup/entry', 'startup/inline'],
    cause: "Each of the two threads evaluates the core, which takes about 12 ms even from V8's code cache.",
  },
  {
    rows: ['streams/items'],
    cause: 'The cancellable async generator alone, sending nothing, is only 3 times as fast as the peer on Node 20.',
  },
  { rows: ['streams/carry'], cause: 'Copying the store, which costs nearly as much as a plain argument.' },
  {
    rows: ['pool/single', 'messages/round-trip'],
    cause:
      "Encoding and decoding take up to half of the work, and the rest is flat. The largest step is to find an array's named properties.",
  },
  { rows: ['ticker/lateness'], cause: "The host's noise: quiet runs give 22 to 23 ms." },
  {
    rows: ['inspect/queue', 'inspect/message'],
    cause: 'None was found beyond noise: runs range from 0.93 to 1.2.',
  },
  {
    rows: ['inspect/profiler', 'inspect/trace'],
    cause: 'Each request takes three readings of the clock, and their bookkeeping.',
  },
  {
    rows: ['threads/queue'],
    cause:
      'Resuming two generators, and entering their async contexts. The peer has no context, cancelling or slices. Far more inlining gains only 12%.',
  },
  {
    rows: ['pool/in-flight'],
    cause: 'Each call has a Waitable, a promise and an async context, and three threads share two cores.',
  },
  {
    rows: ['pool/uneven'],
    cause: 'Three threads share two cores, and the last long task can end alone. piscina loses as much.',
  },
  {
    rows: ['payloads/bytes-100kb'],
    cause:
      "Page faults: glibc returns collected buffers' memory, unless `MALLOC_TRIM_THRESHOLD_` and `MALLOC_TOP_PAD_` are raised.",
  },
  {
    rows: ['ractors/cpu-bound'],
    cause: "Two workers use more CPU time than one, as piscina's do. The host's CPUs vary: runs range from 1.5 to 2.4.",
  },
  {
    rows: ['io-sockets/http'],
    cause:
      'A request is two system calls, as in `node:net`. They take 80% of the time, so a bare server in C reaches only 1.2 to 1.4 times.',
  },
  {
    rows: ['cluster/call'],
    cause: 'The call also crosses to a worker and back, which costs two wake-ups. The peer answers on its main thread.',
  },
  {
    rows: ['payloads/pool-100-records', 'payloads/pool-10000-records'],
    cause: "Most of the writing is to read strings, and to find aliases and arrays' named properties.",
  },
  {
    rows: ['payloads/pool-text-100kb', 'payloads/pool-bytes-100kb', 'payloads/pool-bytes-4mb'],
    cause: 'One copy each way (two for text), and a fresh allocation, whose page faults piscina pays too.',
  },
  {
    rows: ['languages/ping-pong'],
    cause:
      'The pair shares a worker, as in Erlang. Each hop is a turn, with an async context and a reading of the clock.',
  },
  {
    rows: ['languages/ring'],
    cause: 'A hop follows about ten pointers to cold memory, one after another. Erlang keeps a process in one place.',
  },
  {
    rows: ['languages/skynet'],
    cause: 'Each Ractor has a cell, a thread and an async context, and is offered to a second worker too.',
  },
  {
    rows: ['threads/spawn-many'],
    cause: 'Over half of the time is the collector, which copies the live threads twice, and its page faults.',
  },

  {
    rows: ['ractors/spawn'],
    cause: 'The main thread is the limit: it encodes, decodes and makes three promises for each.',
  },
  {
    rows: ['safepoints'],
    cause:
      'A count in each turn, and the set-up of short inner loops: 4% to 60% of the tightest, depending on the CPU.',
  },
];
