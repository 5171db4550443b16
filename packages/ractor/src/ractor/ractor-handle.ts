import { inspect } from 'node:util';
import { Ending, Kind, ownerOfCell, sendTo } from '#runtime:calls';
import { CELL_WORDS, CellFlag, cellFloats, cells, cellWords, flagsOf, MAIN_CELL, setFlags } from '#runtime:cells';
import { ClosedError, invalidType, KilledError, RactorError, show } from '#runtime:errors';
import { isAlive, isNativeThread, MAIN_NODE, nodes, nodeWords, selfBase, selfNode } from '#runtime:memory';
import { currentTask } from '#runtime:scheduler';
import { Take } from '#runtime:tasks';
import type { Task } from '#runtime:threads';
import {
  PENDING,
  type Pending,
  type Selectable,
  selectable,
  type Status,
  Wait,
  type Waitable,
  WaitList,
} from '#runtime:waits';
import { isDedicated } from '#runtime:workers';
import { makePlace, nodeOf, OFFERED, STARTED, stateOf } from '../placement/claim.js';
import { ownedHandles } from '../placement/endpoint.js';
import { workerIdOf } from '../placement/load.js';
import { judgePartner } from '../placement/partners.js';
import type { Mailbox } from '../port/mailbox.js';
import { Address, type Port, PortHandle } from '../port/port.js';
import { DefaultPort } from './default-port.js';
import { mailboxInCell } from './local-ractor.js';
import { Monitors } from './monitors.js';
import { ENDED, flagsForEnding, Outcome, remoteError } from './outcome.js';
import type { Notice, Ractor } from './types.js';

const STATUS_OF_ENDING = ['done', 'killed', 'failed', 'failed'] as const;

/** Handles that wait for word of their Ractor's end from other nodes, and the nodes that it must come through. */
export const watching = new Map<RactorHandle, [home: number, cellOwner: number]>();

/** Is told, synchronously, of a Ractor's end. */
export type EndListener = (outcome: Outcome) => void;

/** A Ractor as its users hold it, on any node. */
export class RactorHandle<T = unknown, M = unknown> extends Address implements Ractor<T, M>, Selectable<T> {
  outcome: Outcome | null = null;
  /** For the cell owner: other nodes that wait for its end. */
  watchers: Set<number> | null = null;
  /** Whether its failure has someone to see it, apart from its waiters and monitors. */
  isObserved = false;
  private lastWorker = -1;
  private joiners: WaitList | null = null;
  private monitors: Monitors | null = null;
  private listeners: Set<EndListener> | null = null;
  private port: DefaultPort<M> | null = null;

  constructor(
    readonly id: number,
    public name: string | undefined,
  ) {
    super();
  }

  static at(this: void, cell: number): RactorHandle {
    return new RactorHandle(cells.idOf(cell), undefined);
  }

  get mailbox(): Mailbox | undefined {
    return nodeOf(this.place) === selfNode && !isNativeThread ? mailboxInCell(this.cell) : undefined;
  }

  get isOwnedHere(): boolean {
    return ownedHandles.get(this.cell) === this;
  }

  protected override get needsCell(): boolean {
    return this.outcome === null;
  }

  protected override get ownReferences(): number {
    return this.outcome?.referencesTo(this.cell) ?? 0;
  }

  /** Only a Ractor that has ended can be without a cell. */
  protected describeInCell(): void {
    const base = this.cell * CELL_WORDS;
    cellFloats[base / 2 + cells.ID] = this.id;
    cellWords[base + cells.PLACE] = makePlace(selfNode, 0, STARTED);
    cellWords[base + cells.WORKER] = this.lastWorker;
    setFlags(this.cell, CellFlag.Ractor | flagsForEnding((this.outcome as Outcome).ending));
  }

  protected override leaveCell(): void {
    this.lastWorker = this.worker;
  }

  closedError(): ClosedError {
    const why = STATUS_OF_ENDING.some((status) => status === this.status) ? 'has ended' : 'takes no more messages';
    return new ClosedError(`${this} ${why}, so the message was not sent`);
  }

  get worker(): number {
    if (this.cell === MAIN_CELL) return workerIdOf(MAIN_NODE);
    return this.cell === 0 ? this.lastWorker : cellWords[this.cell * CELL_WORDS + cells.WORKER];
  }

  get status(): Status {
    if (this.outcome !== null) return STATUS_OF_ENDING[this.outcome.ending];
    const flags = flagsOf(this.cell);
    if (flags & ENDED) return flags & CellFlag.Done ? 'done' : flags & CellFlag.Killed ? 'killed' : 'failed';
    if (stateOf(this.place) !== STARTED) return 'ready';
    const base = this.cell * CELL_WORDS;
    if (this.isCurrent(currentTask()) || Atomics.load(cellWords, base + cells.GVL_OWNER) !== 0) return 'running';
    return cellWords[base + cells.READY_THREADS] > 0 ? 'ready' : 'waiting';
  }

  get defaultPort(): Port<M> {
    return (this.port ??= new DefaultPort(this));
  }

  private isCurrent(task: Task): boolean {
    return task.thread.group.id === this.id;
  }

  kill(): void {
    if (!this.askToEnd()) return;
    const node = this.cell === 0 ? MAIN_NODE : nodeOf(this.place);
    if (isAlive(node) && isDedicated(node)) sendTo(MAIN_NODE, Kind.Evict, node);
  }

  /** A kill that never ends its worker. Says whether its worker has yet to act on it. */
  askToEnd(): boolean {
    const { cell } = this;
    if (this.outcome !== null || flagsOf(cell) & ENDED) return false;
    setFlags(cell, CellFlag.KillRequested);
    const isWithdrawn = this.offer?.withdraw() === true;
    if (isWithdrawn) this.settle(new Outcome(Ending.Killed, null));
    else this.post(Kind.Kill, null);
    return !isWithdrawn;
  }

  join(): Waitable<void> {
    return new Join(this);
  }

  value(): Waitable<T> {
    return new Take(this, this);
  }

  [selectable](): Selectable<T> {
    return this;
  }

  /** The outcome if it is known; otherwise its waiters will be woken when it is. */
  awaitOutcome(task: Task): Outcome | null {
    if (this.outcome !== null) return this.outcome;
    if (this.isCurrent(task)) throw new RactorError(`${this} cannot wait for its own end`);
    this.watch();
    return this.outcome;
  }

  poll(task: Task): T | Pending {
    const outcome = this.awaitOutcome(task);
    if (outcome === null) return PENDING;
    if (outcome.ending === Ending.Killed) throw new KilledError(`${this} was killed, so it has no value`);
    const value = outcome.valueFor(task.thread.group);
    if (outcome.ending === Ending.Done) return value as T;
    throw outcome.ending === Ending.Lost ? value : remoteError(this as Ractor, value);
  }

  waiters(): WaitList {
    return (this.joiners ??= new WaitList());
  }

  /** Its end wakes everyone. */
  passWake(): void {}

  describe(): string {
    return `the end of ${this}`;
  }

  monitor(port: Port<Notice>): boolean {
    if (!(port instanceof PortHandle)) throw invalidType(`monitor() takes a Port, not ${show(port)}`);
    if (this.outcome === null && !(flagsOf(this.cell) & ENDED)) {
      (this.monitors ??= new Monitors()).add(port);
      this.watch();
      return true;
    }
    this.isObserved = true;
    this.notify(port);
    return false;
  }

  unmonitor(port: Port<Notice>): this {
    this.monitors?.remove(port);
    return this;
  }

  private notify(port: Port<Notice>): void {
    // A closed port drops the notice; a full one gets it when there is room.
    if (!port.closed)
      (port as PortHandle<Notice>).putUnasked([this as Ractor, this.status === 'done' ? 'exited' : 'aborted']);
  }

  /** Calls `listener` at its end, or now if that is past. The result removes it. */
  onEnd(listener: EndListener): () => void {
    if (this.outcome !== null) listener(this.outcome);
    else (this.listeners ??= new Set()).add(listener);
    if (this.outcome === null) this.watch();
    return () => void this.listeners?.delete(listener);
  }

  /** Asks to be told of its end. The cell owner always is. */
  private watch(): void {
    const { cell, generation } = this;
    if (isNativeThread) throw new RactorError('code inside blocking() cannot wait for a Ractor: wait outside it');
    if (cell === MAIN_CELL || this.isOwnedHere || watching.has(this)) return;
    const { place } = this;
    const cellOwner = ownerOfCell(cell);
    const home = flagsOf(cell) & ENDED || !isAlive(nodeOf(place)) ? cellOwner : nodeOf(place);
    watching.set(this, [home, cellOwner]);
    sendTo(home, Kind.Watch, cell, generation, place, null, selfNode);
    // It may yet move, and only the cell owner would know where to.
    if (stateOf(place) === OFFERED && home !== cellOwner)
      sendTo(cellOwner, Kind.Watch, cell, generation, -1, null, selfNode);
  }

  get hasAudience(): boolean {
    return this.isObserved || !!this.joiners?.size || !!this.monitors?.size || this.watchers !== null;
  }

  /** Whether anything on this node still needs word of its end. */
  get isAwaited(): boolean {
    return !!this.joiners?.size || !!this.monitors?.list().some(({ closed }) => !closed);
  }

  /** Its cell owner counts it in `Ractor.count` until `settle`. */
  countAsLive(): void {
    nodeWords[selfBase + nodes.SPAWNED]++;
  }

  settle(outcome: Outcome): void {
    const { monitors, listeners, watchers, isOwnedHere } = this;
    this.outcome = outcome;
    this.monitors = this.listeners = this.watchers = null;
    if (watching.size > 0) watching.delete(this);
    if (isOwnedHere) {
      nodeWords[selfBase + nodes.SPAWNED]--;
      if (outcome.ending !== Ending.Done) setFlags(this.cell, flagsForEnding(outcome.ending));
      if (this.offer !== null) {
        judgePartner(this.offer, this.exchanges);
        this.offer.close();
        this.offer = null;
      }
    }
    if (watchers !== null) for (const node of watchers) this.sendOutcome(node, Kind.Exit);
    this.joiners?.wakeAll();
    if (monitors !== null) for (const port of monitors.list()) this.notify(port);
    if (listeners !== null) for (const listener of listeners) listener(outcome);
    if (isOwnedHere) this.freeCellIfUnused();
  }

  sendOutcome(node: number, kind: number): void {
    const outcome = this.outcome as Outcome;
    sendTo(node, kind, this.cell, this.generation, outcome.ending, outcome.toPacket());
  }

  override toString(): string {
    return `Ractor #${this.id}${this.name === undefined ? '' : ` ${JSON.stringify(this.name)}`}`;
  }

  [inspect.custom](): string {
    return `<${this} ${this.status}>`;
  }
}

class Join extends Wait<void> {
  constructor(private readonly ractor: RactorHandle) {
    super();
  }

  protected attempt(): void | Pending {
    const { ractor } = this;
    const outcome = ractor.awaitOutcome(this.task);
    if (outcome === null) {
      ractor.waiters().add(this);
      return PENDING;
    }
    if (outcome.ending >= Ending.Failed) ractor.poll(this.task);
  }

  describe(): string {
    return this.ractor.describe();
  }

  override get dependsOnThreads(): boolean {
    return true;
  }

  override get subject(): object {
    return this.ractor;
  }
}
