// --trace, --profile and --top. Each ends as the process does, however that comes about.

export interface ObserveOptions {
  trace?: string;
  profile?: boolean;
  top?: boolean;
}

export async function observe({ trace, profile, top }: ObserveOptions): Promise<void> {
  const { startTrace } = await import('#inspect/index');
  const endings: (() => void)[] = [];
  if (trace !== undefined) {
    try {
      startTrace(trace);
    } catch (error) {
      throw new Error(`--trace cannot write ${trace}: ${(error as Error).message}`);
    }
    endings.push((await import('#inspect')).closeTraces);
  }
  if (top) endings.push((await import('./top.js')).startTop());
  if (profile) {
    const { DEFAULT_THRESHOLD, recordProfile } = await import('#inspect');
    const profiler = recordProfile(DEFAULT_THRESHOLD);
    endings.push(() => void process.stderr.write(`\n${profiler.stopNow()}\n`));
  }
  const finish = (): void => endings.splice(0).forEach((end) => end());
  // First, while the workers can still answer.
  process.prependListener('exit', finish);
  for (const signal of ['SIGINT', 'SIGTERM'] as const) finishBefore(signal, finish);
}

/** Leaves the signal to the program's own listeners, if it has any. They never see this one, as some count them. */
function finishBefore(signal: NodeJS.Signals, finish: () => void): void {
  process.prependOnceListener(signal, () => {
    if (process.listenerCount(signal) > 0) return void setImmediate(finishBefore, signal, finish);
    finish();
    process.kill(process.pid, signal);
  });
}
