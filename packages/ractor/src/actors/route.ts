// The calling side. A route carries all of one node's calls to one key, in order, to whichever node has that key.
//
//   open     Kind.OpenRoute     route, OpenFlag bits                 the family's id and the key
//   call     Kind.ActorCall     id, route, its number, method        the arguments
//   closed   Kind.RouteClosed   route
//
// Calls follow the opening at once. The other node closes the route if the key is not its own, or when the actor has stopped
// or moved, and from then on answers each call with Lost, which here means that it was not run. The route holds new calls
// until all that it has sent are answered, and then sends those that came back ahead of them. So none overtakes another.
// It keeps each call's arguments, since a dead worker sends nothing back: see marks.ts.
import { type InLine, Line, now } from '#runtime:basics';
import { Call, Ending, Kind, type MessageHandler, NO_NODE, sendTo } from '#runtime:calls';
import { discard, duplicate, keep, pack, type Packet, retain, type Undo } from '#runtime:codec';
import { ClosedError, KilledError, WorkerLostError } from '#runtime:errors';
import { isAlive, type NodeLoss, selfNode } from '#runtime:memory';
import { holdProcess, releaseProcess, type Runnable, schedule } from '#runtime:scheduler';
import { addLoad, chooseWorker } from '../placement/load.js';
import { workerFile } from '../worker-file.js';
import { hashOfKey, NOBODY } from './directory.js';
import { type Definition, type Family, Phase } from './family.js';
import { freeMark, readMark, shareMarks, takeMark, writeMark } from './marks.js';

export const enum OpenFlag {
  /** The caller has counted the actor in the node's load, so that its next choice sees it. */
  Counted = 1,
  AfterLoss = 2,
}

/** A constructor can end every worker that it runs on. After this many have died with no call started, the calls fail. */
const MOST_FRUITLESS = 5;

export abstract class RoutedCall<T> extends Call<T> implements InLine<RoutedCall<unknown>> {
  ahead: RoutedCall<unknown> | null = null;
  behind: RoutedCall<unknown> | null = null;
  /** The line of its route that it is in, until it is answered. */
  line: Line<RoutedCall<unknown>> | null = null;
  route = null as unknown as Route;
  /** Set if an actor has made it. */
  sender: { unanswered: number } | null = null;
  /** Its arguments. Null while the only copy is away. */
  packet: Packet | null = null;
  /** Its place among the calls that its route has sent since it opened. It wraps at 32 bits. */
  number = 0;

  constructor(
    readonly family: Family,
    readonly key: string,
    readonly method: string,
    public detail: number,
  ) {
    super();
  }

  override answered(ending: Ending, packet: Packet | null, undo?: Undo): void {
    const { route } = this;
    route.inFlight--;
    if (ending === Ending.Lost && !this.isSettled) {
      if (this.packet === null) this.packet = keep(packet as Packet);
      else discard(packet);
    } else {
      this.leaveRoute();
      super.answered(ending, packet, undo);
    }
    if (!route.isOpen || drained.size > 0) route.review();
  }

  leaveRoute(): void {
    this.line?.remove(this);
    if (this.packet?.isPlain === false) discard(this.packet);
    if (this.sender !== null) this.sender.unanswered--;
    this.line = this.packet = this.sender = null;
  }

  /** Its route decides. */
  override lost(): void {}

  /** Takes the place of a call that has turned out to be a stream. */
  protected replace(call: RoutedCall<unknown>): void {
    ({ route: this.route, packet: this.packet, number: this.number, line: this.line, sender: this.sender } = call);
    this.line?.add(this, call);
    call.packet = call.sender = null;
    call.leaveRoute();
    if (call.id !== 0) call.passTo(this);
  }

  protected override withdraw(): void {
    super.withdraw();
    if (this.id !== 0 || this.line === null) return;
    this.leaveRoute();
    this.route.review();
  }

  describe(): string {
    return `a call to ${this.family.labelOf(this.key)}.${this.method}()`;
  }
}

const routesByIndex = new Map<number, Route>();
const routesByFamily = new Map<Family, Map<string, Route>>();
/** The calls that a `close()` waits for. */
const drained = new Map<Route, { calls: RoutedCall<unknown>[]; resolve: () => void }[]>();

export class Route implements Runnable {
  /** The other end, from the opening until it has closed and answered everything. */
  private node = NO_NODE;
  isOpen = false;
  inFlight = 0;
  /** Calls that are in flight, or have come back. */
  private readonly sent = new Line<RoutedCall<unknown>>();
  private readonly unsent = new Line<RoutedCall<unknown>>();
  private readonly index = takeMark();
  private lastNumber = 0;
  private fruitless = 0;
  private flags = 0;

  private constructor(
    private readonly family: Family,
    private readonly key: string,
  ) {}

  /** Sends a call whose `packet` is set. */
  static take(call: RoutedCall<unknown>): void {
    const { family, key } = call;
    let routes = routesByFamily.get(family);
    const known = routes?.get(key);
    const route = (call.route = known ?? new Route(family, key));
    if (route.isOpen && route.unsent.first === null) return route.send(call);
    (call.line = route.unsent).add(call);
    if (known !== undefined) return;
    if (routes === undefined) routesByFamily.set(family, (routes = new Map()));
    routes.set(key, route);
    routesByIndex.set(route.index, route);
    family.whenKnown(() => route.open());
  }

  private send(call: RoutedCall<unknown>): void {
    const own = call.packet as Packet;
    const packet = own.isPlain || retain(own) ? own : (duplicate(own) ?? ((call.packet = null), own));
    (call.line = this.sent).add(call);
    call.number = this.lastNumber = (this.lastNumber + 1) | 0;
    this.inFlight++;
    sendTo(this.node, Kind.ActorCall, call.open(this.node), this.index, call.number, packet, call.detail);
  }

  private open(): void {
    const { family, key, index, unsent } = this;
    if (unsent.first === null) return this.drop();
    let node: number;
    try {
      if (family.definition !== null) family.involveSelf();
      if (family.phase === Phase.Closed) throw family.closedError();
      node = this.findOwner();
    } catch (error) {
      this.failAll(unsent, () => error);
      return this.open();
    }
    const { flags } = this;
    family.tell(node);
    shareMarks(node);
    writeMark(index, 0);
    this.node = node;
    this.isOpen = true;
    this.lastNumber = this.flags = 0;
    sendTo(node, Kind.OpenRoute, index, flags, 0, pack([family.id, key]));
    for (let call; this.isOpen && (call = unsent.first) !== null;) {
      unsent.remove(call);
      this.send(call);
    }
  }

  private findOwner(): number {
    const { directory, definition } = this.family;
    const { seed, relayNode } = definition as Definition;
    if (relayNode !== NO_NODE && isAlive(relayNode)) return relayNode;
    if (relayNode !== NO_NODE) throw new ClosedError(`the worker that made ${this.family} has ended: make them again`);
    const hash = hashOfKey(this.key, seed);
    for (let chosen = NO_NODE; ;) {
      const owner = directory.ownerOf(hash);
      if (owner !== NOBODY && owner === chosen) {
        addLoad(owner, 1, 0);
        this.flags |= OpenFlag.Counted;
      }
      if (owner !== NOBODY) return owner;
      workerFile();
      directory.claim(hash, (chosen = this.family.simulation === null ? chooseWorker(now()) : selfNode));
    }
  }

  /** It opens again in a turn of its own, since its own node may be in the middle of closing it. */
  review(): void {
    if (drained.size > 0) this.reviewDrains();
    if (this.isOpen || this.inFlight > 0 || this.node === NO_NODE) return;
    this.node = NO_NODE;
    if (this.isEmpty) return this.drop();
    holdProcess();
    schedule(this);
  }

  private reviewDrains(): void {
    const drains = (drained.get(this) ?? []).filter(({ calls, resolve }) => {
      while (calls.at(-1)?.line === null) calls.pop();
      if (calls.length === 0) resolve();
      return calls.length > 0;
    });
    if (drains.length > 0) drained.set(this, drains);
    else drained.delete(this);
  }

  whenAnswered(): Promise<void> {
    const calls = [...this.sent.toArray(), ...this.unsent.toArray()];
    return new Promise((resolve) => drained.set(this, [...(drained.get(this) ?? []), { calls, resolve }]));
  }

  runTurn(): void {
    const { sent, unsent } = this;
    releaseProcess();
    for (let call; (call = sent.last) !== null;) {
      sent.remove(call);
      (call.line = unsent).add(call, unsent.first);
    }
    this.open();
  }

  private get isEmpty(): boolean {
    return this.sent.first === null && this.unsent.first === null;
  }

  private drop(): void {
    const routes = routesByFamily.get(this.family) as Map<string, Route>;
    routes.delete(this.key);
    if (routes.size === 0) routesByFamily.delete(this.family);
    routesByIndex.delete(this.index);
    freeMark(this.index);
    this.review();
  }

  private failAll(line: Line<RoutedCall<unknown>>, errorFor: (call: RoutedCall<unknown>) => unknown): void {
    for (const call of line.toArray()) {
      const error = errorFor(call);
      if (error === null && !call.isSettled) continue;
      call.leaveRoute();
      call.fail(error);
    }
  }

  /** The calls that the dead worker had started fail, and the rest go to another. */
  nodeLost(node: number, loss: NodeLoss): void {
    if (node !== this.node) return;
    const started = readMark(this.index);
    this.fruitless = started === 0 ? this.fruitless + 1 : 0;
    const givesUp = loss.how === 'terminated' || !loss.hadStarted || this.fruitless >= MOST_FRUITLESS;
    const errorFor = (call: RoutedCall<unknown>): Error | null => {
      const isLost = call.line === this.sent && (call.packet === null || ((started - call.number) | 0) >= 0);
      return givesUp || isLost ? lossError(call, loss) : null;
    };
    for (const call of this.sent.toArray()) call.close();
    this.isOpen = false;
    this.failAll(this.sent, errorFor);
    this.failAll(this.unsent, errorFor);
    this.inFlight = 0;
    this.flags = OpenFlag.AfterLoss;
    this.review();
  }

  /** Resolves when the calls that this node has made to the family are answered, and says whether there were any. */
  static async drain(family: Family): Promise<boolean> {
    const busy = [...(routesByFamily.get(family)?.values() ?? [])].filter((route) => !route.isEmpty);
    await Promise.all(busy.map((route) => route.whenAnswered()));
    return busy.length > 0;
  }
}

function lossError(call: RoutedCall<unknown>, { how, worker, hadStarted, cause }: NodeLoss): Error {
  if (how === 'terminated') return new KilledError(`shutdown() ended ${call.describe()}, so it has no value`);
  const why = cause instanceof Error ? `: ${cause.message}` : '';
  return new WorkerLostError(
    `worker ${worker} ${hadStarted ? 'died' : 'could not start'} with ${call.describe()}${why}`,
    {
      cause,
    },
  );
}

export const receiveRouteClosed: MessageHandler = (_from, index) => {
  const route = routesByIndex.get(index) as Route;
  route.isOpen = false;
  route.review();
};

export function rerouteCallsTo(node: number, loss: NodeLoss): void {
  for (const route of routesByIndex.values()) route.nodeLost(node, loss);
}
