import { PENDING, type Pending, Wait } from '../core/wait.js';
import { type Selectable, selectable, type SelectableSource } from '../core/wait-list.js';
import type { Waitable } from '../core/work.js';
import { invalidType, show } from '../errors.js';

/** A Queue, Port, Thread or Ractor. */
export type SelectSource =
  | { pop(): Waitable<unknown> }
  | { receive(): Waitable<unknown> }
  | { value(): Waitable<unknown> };

/** What `select` takes from the source `S`. */
export type Selected<S> = S extends { pop(): Waitable<infer T> }
  ? T
  : S extends { receive(): Waitable<infer T> }
    ? T
    : S extends { value(): Waitable<infer T> }
      ? T
      : never;

type WithSource<S> = S extends unknown ? [source: S, value: Selected<S>] : never;
type WithKey<S> = { [K in keyof S]-?: [key: K extends number ? `${K}` : K, value: Selected<S[K]>] }[keyof S];

/** Stands for a select in the wait list of one source. */
class Arm extends Wait<never> {
  readonly source: Selectable<unknown>;

  /** Whether it has waited. If so and it is in no list, the source has spent a wake-up on it. */
  hasWaited = false;

  constructor(
    private readonly select: Select,
    readonly label: unknown,
    private readonly handle: SelectableSource<unknown>,
  ) {
    super();
    this.source = handle[selectable]();
  }

  protected attempt(): Pending {
    return PENDING;
  }

  override wake(): void {
    this.select.wake();
  }

  override get wasWoken(): boolean {
    return this.hasWaited;
  }

  describe(): string {
    return this.source.describe();
  }

  override get subject(): object {
    return this.handle;
  }
}

class Select extends Wait<[unknown, unknown]> {
  private readonly arms: Arm[];

  constructor(labels: readonly unknown[], sources: readonly SelectableSource<unknown>[]) {
    super();
    this.arms = sources.map((source, index) => new Arm(this, labels[index], source));
  }

  protected attempt(): [unknown, unknown] | Pending {
    const { task, arms } = this;
    try {
      for (const { label, source } of arms) {
        const value = source.poll(task);
        if (value === PENDING) continue;
        this.withdraw();
        return [label, value];
      }
      for (const arm of arms) {
        if (arm.list !== null) continue;
        arm.task = task;
        arm.source.waiters(task).add(arm);
        arm.hasWaited = true;
      }
    } catch (error) {
      this.withdraw();
      throw error;
    }
    return PENDING;
  }

  protected override withdraw(): void {
    if (!this.arms[0].hasWaited) return;
    const woken = this.arms.filter((arm) => arm.hasWaited && arm.list === null);
    // All leave first, or a source named twice would pass its wake-up back to this select.
    for (const arm of this.arms) arm.list?.remove(arm);
    for (const { source } of woken) source.passWake();
  }

  override get dependsOnThreads(): boolean {
    return true;
  }

  describe(): string {
    const shown = this.arms.slice(0, 4).map((arm) => arm.describe());
    const more = this.arms.length - shown.length;
    return `${shown.join(' or ')}${more > 0 ? ` or ${more} more` : ''} in select()`;
  }
}

const isSource = (value: unknown): value is SelectableSource<unknown> =>
  typeof (value as Partial<SelectableSource<unknown>> | null)?.[selectable] === 'function';

/** Waits until one of the sources has a value, and takes from exactly that one: the first, if several have. */
export function select<S extends readonly SelectSource[]>(sources: S): Waitable<WithSource<S[number]>>;
export function select<S extends { [K in keyof S]: SelectSource }>(sources: S): Waitable<WithKey<S>>;
export function select(sources: unknown): Waitable<unknown> {
  if (typeof sources !== 'object' || sources === null || isSource(sources)) {
    throw invalidType(`select() takes one array or object of sources, not ${show(sources)}`);
  }
  const list: unknown[] = Array.isArray(sources) ? sources : Object.values(sources);
  if (list.length === 0) throw invalidType('select() needs an array or object of at least one source');
  for (const source of list) {
    if (isSource(source)) continue;
    if (source instanceof Wait) throw invalidType('select() takes the source itself, not a call on it: or use race()');
    const hint =
      Symbol.for('manycore.handle') in Object(source)
        ? '. If it is one, there are two copies of manycore in this process: use race() on its receive() or value()'
        : '';
    throw invalidType(`select() takes a Queue, Port, Thread or Ractor as a source, not ${show(source)}${hint}`);
  }
  return new Select(Array.isArray(sources) ? list : Object.keys(sources), list as SelectableSource<unknown>[]);
}
