import { defineConfig } from 'vitest/config';

/** What `npm run test:long` runs, and `npm test` leaves out. */
const LONG = [
  'test/**/*.long.test.ts',
  'test/{bench,explore,package,stress}/**/*.test.ts',
  'test/**/*fuzz.test.ts',
  'test/blocking/{process,shared-locks}.test.ts',
  'test/bodies/toolchains.test.ts',
  'test/docs/code-blocks.test.ts',
  'test/examples/core.test.ts',
  'test/inspect/{commands,profile,reader,report,trace}.test.ts',
  'test/io/{growth,leftovers,termination,worker-death}.test.ts',
  'test/loader/loops.test.ts',
  'test/ractors/{leaks,lifetimes}.test.ts',
  'test/settings/flags.test.ts',
  'test/workers/{fake-timers,ledger,like-node}.test.ts',
];

export default defineConfig({
  test: {
    pool: 'forks',
    // Each file starts workers of its own, and those need the cores. Two keep them busy while one waits.
    maxWorkers: 2,
    // Only a hang should reach these, however busy the machine is.
    testTimeout: 180_000,
    hookTimeout: 180_000,
    // Tests load the built package as users do, so that workers and the test share one copy of it.
    server: { deps: { external: [/\/dist\//] } },
    exclude: ['**/node_modules/**', '**/fixtures/**'],
    projects: [
      { extends: true, test: { name: 'quick', include: ['test/**/*.test.{ts,mjs}'], exclude: LONG } },
      { extends: true, test: { name: 'long', include: LONG } },
    ],
  },
});
