// What a test gives the explorer, and what each of its threads gets back.
import type { Modules, Patch } from './modules.js';
import { addressOf, NamedBuffer, standIns, type TakeStep } from './stand-ins.js';

export interface Scenario {
  /** Runs alone, first. */
  setUp?(context: Context): void;
  /** Each is run many times, so it may keep no state outside itself but shared words. All must end or be killed. */
  threads: Record<string, (context: Context) => void>;
  /** Threads that may be left asleep. */
  daemons?: string[];
  /** Runs alone, after each interleaving. */
  check?(context: Context): void;
  patches?: readonly Patch[];
}

export class Context {
  readonly Atomics: typeof Atomics;
  /** The event loop: sleeps until the last `Atomics.waitAsync` is notified, and calls it back. */
  readonly idle: () => void;
  /** Exports to use in place of a module's. Add to it before the first `load`. */
  readonly stubs: Record<string, object> = {};
  private readonly take: TakeStep;
  private readonly names: string[];
  private readonly globals: ReturnType<typeof standIns>['globals'];
  private readonly loader: (file: string) => unknown;

  constructor(take: TakeStep, modules: Modules, names: string[]) {
    const { globals, idle } = standIns(take);
    this.take = take;
    this.names = names;
    this.globals = globals;
    this.Atomics = globals.Atomics;
    this.idle = idle;
    this.loader = modules.instantiate(globals, this.stubs);
  }

  /** Says which of the library's threads this is. Call it before the first `load`. */
  boot(bootData: { node: number; native?: boolean; osThread?: number }): this {
    this.stubs['runtime/memory/regions'] = { bootData, region: (name: string) => new NamedBuffer(name) };
    this.stubs['runtime/output/streams'] = {};
    return this;
  }

  load<Exports>(file: string): Exports {
    return this.loader(file) as Exports;
  }

  /** Shared words, zero at first, for the code under test or for the scenario's own notes. */
  words(name: string): Int32Array {
    return new this.globals.Int32Array(new NamedBuffer(name));
  }

  /** Blocks until another thread has given the word this value. */
  until(words: Int32Array, index: number, value: number): void {
    this.take({ kind: 'until', address: addressOf(words, index), operand: value });
  }

  /** Stops another thread for good, wherever it is. */
  kill(name: string): void {
    this.take({ kind: 'kill', thread: this.names.indexOf(name) });
  }

  assert(condition: boolean, message: string): void {
    if (!condition) throw new Error(message);
  }
}
