// The body of a Ractor that serves an object. Its first message is the constructor's arguments.
import {
  CallThread,
  currentTask,
  Ending,
  type GreenThread,
  isGenerator,
  Kind,
  type Op,
  pack,
  PENDING,
  type Pending,
  sendTo,
  Take,
  type Task,
  Wait,
  wait,
  WaitList,
} from '#runtime';
import { handleOf, mailboxOf } from '../ractor/current.js';
import { loadInThread } from '../ractor/spawn.js';
import { type Members, proxyFor } from './proxies.js';
import { MethodTarget, TargetPort } from './target.js';

type Instance = Record<string | symbol, (...args: readonly unknown[]) => unknown>;

const unreachable = new FinalizationRegistry<Server>((server) => server.drop());

function membersOf(instance: object): Members {
  const members: Members = { methods: [], fields: [] };
  // A proxy with a `then` would be taken for a promise.
  const seen = new Set(['constructor', 'then']);
  for (let layer = instance; layer !== null && layer !== Object.prototype; layer = Object.getPrototypeOf(layer)) {
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(layer))) {
      if (!seen.has(name)) (typeof value === 'function' ? members.methods : members.fields).push(name);
      seen.add(name);
    }
  }
  return members;
}

class Server extends MethodTarget {
  private readonly members: Members;
  readonly idlers = new WaitList();
  isDropped = false;

  constructor(body: Task, instance: Instance) {
    const members = membersOf(instance);
    super(body, instance, members.methods);
    this.members = members;
    this.group.onEnd(this.dispose.bind(this));
  }

  override get isEnding(): boolean {
    return this.isDisposed || super.isEnding;
  }

  protected get takesCalls(): boolean {
    return !this.isEnding;
  }

  override dispose(): void {
    super.dispose();
    this.idlers.wakeAll();
  }

  drop(): void {
    this.isDropped = true;
    this.idlers.wakeAll();
  }

  /** Kept out of the body, whose variables would keep the port from being collected. */
  announce(spawnerNode: number, callId: number): void {
    const port = new TargetPort(this);
    unreachable.register(port, this);
    sendTo(
      spawnerNode,
      Kind.MethodAnswer,
      callId,
      Ending.Done,
      0,
      pack(proxyFor(handleOf(this.group), port, this.members)),
    );
  }
}

class Idle extends Wait<void> {
  private readonly server: Server;

  constructor(server: Server) {
    super();
    this.server = server;
  }

  protected attempt(): void | Pending {
    if (this.server.isEnding || this.server.isDropped) return;
    this.server.idlers.add(this);
    return PENDING;
  }

  override get dependsOnThreads(): boolean {
    return true;
  }

  describe(): string {
    return 'calls to its served object';
  }
}

/** Unlike `join`, it leaves the thread's failure to be reported as usual. */
function endOf(thread: GreenThread): Promise<unknown> {
  return new Promise((threadEnded) => thread.watch({ handlesFailure: false, threadEnded }));
}

function* dispose(server: Server, instance: Instance): Op {
  // The calls that came first have had their first turn. This lets those that need only promise callbacks finish.
  yield* wait(Promise.resolve());
  const calls = server.group
    .threads()
    .filter((thread) => thread instanceof CallThread && thread.call.performer === server);
  const ends = calls.map(endOf);
  for (const thread of calls) thread.kill();
  yield* wait(Promise.all(ends));
  const cleanup = (instance[Symbol.asyncDispose] ?? instance[Symbol.dispose])?.call(instance);
  yield* isGenerator(cleanup) ? cleanup : wait(() => cleanup);
}

/** Nobody can call it any more, but the threads that it has started go on. */
function* outlastThreads(body: GreenThread): Op {
  for (let thread; (thread = body.group.newestThread) !== body;) yield* wait(endOf(thread as GreenThread));
}

export function* serveObject(classId: number, spawnerNode: number, callId: number): Op {
  const body = currentTask().thread;
  const Class = yield* loadInThread(classId);
  const mailbox = mailboxOf(body.group);
  const instance = Reflect.construct(Class, (yield* new Take(mailbox, mailbox)) as unknown[]) as Instance;
  const server = new Server(body, instance);
  server.announce(spawnerNode, callId);
  yield* new Idle(server);
  yield* server.isDropped && !server.isEnding ? outlastThreads(body) : dispose(server, instance);
}
