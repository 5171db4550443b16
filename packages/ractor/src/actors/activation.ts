// One object of an actor's class, in a Ractor of its own, from its constructor until it is dropped.
import type { AsyncResource } from 'node:async_hooks';
import { describeProvided } from '#runtime:bodies';
import { Ending, endingOf, type IncomingCall, type Performer } from '#runtime:calls';
import { CellFlag, setFlags } from '#runtime:cells';
import { type Packet, unpack } from '#runtime:codec';
import { Cancelled, invalidType, KilledError, show } from '#runtime:errors';
import { selfNode } from '#runtime:memory';
import {
  currentTask,
  emptyContext,
  type Inherited,
  NOTHING_INHERITED,
  scheduler,
  trackContext,
} from '#runtime:scheduler';
import { shield } from '#runtime:tasks';
import { GreenThread } from '#runtime:threads';
import { type Op, PENDING, type Pending, Wait } from '#runtime:waits';
import { addLoad } from '../placement/load.js';
import type { LocalRactor } from '../ractor/local-ractor.js';
import type { RactorHandle } from '../ractor/ractor-handle.js';
import { loadInThread, type SpawnOptions, spawnRactor } from '../ractor/spawn.js';
import { actorClassIds } from '../ractor/stray-errors.js';
import { disposerOf, dropObject, isConstructor, membersOf } from '../serve/serve.js';
import type { Definition, Family } from './family.js';
import { notServed } from './lease.js';
import { isCallable } from './methods.js';
import { copyOf } from './parcels.js';
import type { ArrivedCall } from './route-end.js';
import { activations } from './seen.js';

type Instance = Record<string, ((...args: unknown[]) => unknown) | undefined>;

/** The actor that an activation belongs to. */
export interface Owner {
  readonly family: Family;
  readonly key: string;
  /** The names that have proved to be methods of the class. */
  readonly methods: Set<string>;
  callEnded(call: ArrivedCall): void;
  activationEnded(activation: Activation): void;
}

/** Those whose Ractors have yet to run, by the Ractor's id, and what to tell of their class. */
const unstarted = new Map<number, [Activation, loaded: (Class: Function) => void, failed: (error: unknown) => void]>();

/** What the Ractor's body waits in. */
class Life extends Wait<void> {
  protected attempt(): Pending {
    return PENDING;
  }

  describe(): string {
    return 'calls to its actor';
  }
}

function onThisNode(): number {
  addLoad(selfNode, 1, 0);
  return selfNode;
}

/** Calls `fn` as the code of a thread that has inherited this. */
function inheriting<T>(inherited: Inherited, fn: () => T): T {
  trackContext();
  return new GreenThread(scheduler.resident, inherited, null, null, emptyContext).context.runInAsyncScope(fn);
}

export class Activation implements Performer {
  group = null as unknown as LocalRactor;
  readonly inherited: Inherited;
  context: AsyncResource = emptyContext;
  readonly reportsLateFailures = true;
  awaitsCancelled: boolean;
  readonly family: Family;
  readonly ractor: RactorHandle;
  /** The thread of the constructor or life method that is running. */
  thread: GreenThread | null = null;
  /** Whether `start` has succeeded. */
  hasStarted = false;
  hasRunCall = false;
  /** Its own calls to actors. */
  unanswered = 0;
  /** Whether its end has been asked for, and so is no crash. */
  isDismissed = false;
  isDisposed = false;
  private object: Instance | null = null;
  private life: Life | null = null;

  constructor(readonly owner: Owner) {
    const family = (this.family = owner.family);
    const { classId, interleave } = family.definition as Definition;
    const options = { __proto__: null, node: onThisNode, stays: true, name: family.labelOf(owner.key) };
    this.awaitsCancelled = !interleave;
    const { simulation } = family;
    const spawn = (): RactorHandle => spawnRactor(describeProvided(runActivation), [classId], options as SpawnOptions);
    this.inherited = simulation === null ? NOTHING_INHERITED : { ...NOTHING_INHERITED, simulation };
    this.ractor = simulation === null ? spawn() : inheriting(this.inherited, spawn);
    setFlags(this.ractor.cell, CellFlag.Actor);
    this.ractor.isObserved = true;
    this.ractor.onEnd(this.ended.bind(this));
  }

  private ended(): void {
    unstarted.get(this.ractor.id)?.[2](this.failure);
    unstarted.delete(this.ractor.id);
    activations.delete(this.group);
    scheduler.promisesDue = true;
    this.owner.activationEnded(this);
  }

  get isEnding(): boolean {
    const { life } = this;
    return this.isDismissed || (life !== null && (life.isSettled || this.group.isDecided));
  }

  /** Why it has ended, as a caller is told. */
  get failure(): unknown {
    try {
      if (this.ractor.outcome?.ending !== Ending.Killed) this.ractor.poll(scheduler.resident.ambient);
    } catch (error) {
      return error;
    }
    return new KilledError(`${this.ractor} was killed. The next call starts the actor afresh`);
  }

  whenEnded(): Promise<unknown> {
    return new Promise((resolve) => this.ractor.onEnd(resolve));
  }

  /** Makes the object, and has it start, or with `snapshot`, restore that. Call it at once. */
  async start(snapshot: Packet | null): Promise<void> {
    const Class = await new Promise<Function>((resolve, reject) => {
      unstarted.set(this.ractor.id, [this, resolve, reject]);
    });
    await this.run(() => {
      const { family, group } = this;
      if (!isConstructor(Class)) throw invalidType(`${family} need a class, not ${show(Class)}: export a class`);
      if (!family.mayServe) throw notServed();
      if (family.args === null) throw family.closedError();
      const args = unpack(copyOf(family.args), group) as unknown[];
      const object = (this.object = Reflect.construct(Class, [this.owner.key, ...args]) as Instance);
      if (snapshot === null || !this.canMove) return object.onStart?.();
      return object.restore?.(unpack(copyOf(snapshot), group));
    });
    if (this.ractor.outcome !== null) throw this.failure;
    this.hasStarted = true;
  }

  /** The first steps of its Ractor's body. */
  static *load(classId: number): Op<Activation> {
    const body = currentTask().thread;
    const [activation, loaded, failed] = unstarted.get(body.group.id)!;
    activation.group = body.group as LocalRactor;
    activation.context = body.context;
    activations.set(body.group, activation);
    actorClassIds.add(classId);
    try {
      loaded(yield* loadInThread(classId));
    } catch (error) {
      if (error instanceof Cancelled) throw error;
      activation.isDismissed = true;
      failed(error);
    }
    unstarted.delete(body.group.id);
    scheduler.promisesDue = true;
    return activation;
  }

  /** Gives what the body is to wait in. */
  beginLife(): Life {
    this.life = new Life();
    if (this.isDismissed) this.life.succeed();
    return this.life;
  }

  *drop(): Op {
    const { object } = this;
    this.thread?.kill();
    try {
      yield* dropObject(this, this.isDisposed ? null : object);
    } finally {
      this.object = null;
    }
  }

  /** Runs one of the object's life methods in a thread of its Ractor. */
  run(work: () => unknown): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const failWithRactor = (): void => void this.ractor.onEnd(() => reject(this.failure));
      if (this.isEnding) return failWithRactor();
      const threadEnded = (thread: GreenThread): void => {
        const ending = endingOf(thread);
        this.thread = null;
        scheduler.promisesDue = true;
        if (ending === Ending.Done) resolve(thread.outcome);
        else if (ending === Ending.Failed) reject(thread.outcome);
        else if (this.isEnding) failWithRactor();
        else reject(new KilledError(`${thread} of ${this.ractor} was killed`));
      };
      this.thread = new GreenThread(this.group, this.inherited, work, null, emptyContext);
      this.thread.watch({ handlesFailure: true, threadEnded });
      this.thread.begin();
    });
  }

  has(method: string): boolean {
    return typeof this.object?.[method] === 'function';
  }

  get canMove(): boolean {
    return this.has('snapshot') && this.has('restore');
  }

  /** Runs `onStop` or `snapshot`. */
  ask(method: string): Promise<unknown> {
    return this.run(() => (this.object as Instance)[method]?.());
  }

  /** Disposes of the object, if it has a way to, and leaves the Ractor running. */
  async dispose(): Promise<void> {
    const { object } = this;
    const disposer = disposerOf(object as object);
    this.isDisposed = disposer !== undefined;
    if (this.isDisposed) await this.run(() => disposer?.call(object));
  }

  /** Ends its Ractor, which disposes of the object. */
  dismiss(): Promise<unknown> {
    if (!this.isEnding) {
      this.isDismissed = true;
      this.life?.succeed();
    }
    return this.whenEnded();
  }

  perform(incoming: IncomingCall): unknown {
    const call = incoming as ArrivedCall;
    const object = this.object as Instance;
    if (!this.family.mayServe) throw notServed();
    this.hasRunCall = true;
    const args = call.begin(this.group);
    const name = call.name as string;
    const method = this.owner.methods.has(name) ? object[name] : undefined;
    return call.give((typeof method === 'function' ? method : this.findMethod(name)).apply(object, args));
  }

  private findMethod(name: string): Function {
    const object = this.object as Instance;
    const methods = membersOf(object).methods.filter((method) => isCallable(method));
    if (!methods.includes(name)) {
      const list = methods.length > 0 ? `its methods are ${methods.join(', ')}` : 'it has none';
      throw invalidType(`${this.ractor.name} has no method ${show(name)} that can be called; ${list}`);
    }
    this.owner.methods.add(name);
    return object[name] as Function;
  }

  /** Its actor sees to it when the Ractor has ended, and the reason is known. */
  callLost(): void {}

  callEnded(call: IncomingCall): void {
    this.owner.callEnded(call as ArrivedCall);
  }

  labelOf(call: IncomingCall): { kind: string; name: string } {
    return { kind: 'actor', name: `${(this.family.definition as Definition).name}.${call.name}` };
  }
}

/** The body of an activation's Ractor. It is parked for all its life, so it holds on to as little as it can. */
export function* runActivation(classId: number): Op {
  const activation = yield* Activation.load(classId);
  try {
    yield* activation.beginLife();
  } finally {
    yield* shield(activation.drop());
  }
}
