const SLICE_MS = 10;

export default {
  lateness: {
    title: 'p99 lateness of a 10 ms ticker, beside twice as many spinning Ractors as workers',
    limit: 3 * SLICE_MS,
    flags: ['--import', 'manycore/register'],
    env: { MANYCORE_THREAD_TIMESLICE: String(SLICE_MS) },
    ours: async ({ quick }) => {
      const { latenessBesideSpinners } = await import('../support/safepoints/ticker.mjs');
      return {
        async measure() {
          const lateness = (await latenessBesideSpinners(quick ? 20 : 200)).sort((a, b) => a - b);
          const at = (fraction) => lateness[Math.ceil(fraction * lateness.length) - 1];
          return { value: at(0.99), note: `median ${at(0.5).toFixed(1)} ms` };
        },
      };
    },
  },
};
