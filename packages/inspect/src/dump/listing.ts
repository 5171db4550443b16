// One node's lines of a dump.
import { actorOf, localRactors, Mailbox, mailboxes, workerIdOf } from '#ractor';
import { inventories, type InventoryItem } from '#runtime:basics';
import { isMainNode, selfNode } from '#runtime:memory';
import { readClock, scheduler } from '#runtime:scheduler';
import { Hold, Lock } from '#runtime:tasks';
import { backtraceOf, formatFrame, type GreenThread, liveGroups, taskTree, type ThreadGroup } from '#runtime:threads';
import type { Wait } from '#runtime:waits';
import { readCell } from '../stats/ractors.js';
import { named } from '../text.js';
import { ActorCensus } from './actors.js';
import { keyOf } from './format.js';
import { findInstances } from './heap.js';
import { describeSubject, type Reference, referTo } from './subjects.js';

/** A backtrace takes tens of microseconds, which a million threads would make a long pause. */
const MOST_BACKTRACES = 10_000;

class Listing {
  readonly items = new Map<string, InventoryItem>();
  readonly ractors = new Set<ThreadGroup>();
  private readonly worker = workerIdOf(selfNode);
  private threadCount = 0;

  add(item: InventoryItem): Reference {
    this.items.set(keyOf(item), item);
    return { type: item.type, id: item.id };
  }

  /** Adds the line of a port, lock, queue or descriptor, and gives a reference to it if it is known. */
  addSubject(subject: object): Reference[] {
    const reference = referTo(subject);
    const item = reference ? undefined : describeSubject(subject);
    return reference ? [reference] : item ? [this.add(item)] : [];
  }

  addRactor(group: ThreadGroup): void {
    const { worker } = this;
    const { daemon, mainThread } = group;
    this.ractors.add(group);
    const actor = actorOf(group) ?? undefined;
    const figures = actor && readCell(group.cell);
    this.add({ type: 'ractor', ...figures, ...named(group), worker, daemon, mainThread: mainThread?.id, actor });
  }

  addRactors(): void {
    const census = new ActorCensus(this.worker);
    for (const ractor of localRactors.values()) if (!census.holdsBack(ractor)) this.addRactor(ractor);
    const { lines, atRest } = census.finish();
    for (const line of lines) this.add(line);
    for (const ractor of atRest) this.addRactor(ractor);
  }

  addThread(thread: GreenThread): void {
    // Shows whoever asked that this node is not stuck.
    readClock();
    const waits = taskTree(thread).flatMap((task) => task.waits());
    const entered = waits.filter((wait) => wait.child !== null && wait.subject instanceof Lock);
    const taken = [...(thread.extras?.locks ?? [])].map((hold) => (hold instanceof Hold ? hold.lock : hold));
    const held = [...entered.map((wait) => wait.subject), ...taken];
    const pending = waits.filter((wait) => !wait.isSettled && !wait.isWakeDue && !wait.child?.waits().length);
    const hasFrames = this.threadCount++ < MOST_BACKTRACES;
    this.add({
      type: 'thread',
      ...named(thread),
      ractor: thread.group.id,
      worker: this.worker,
      status: thread.status,
      daemon: thread.daemon,
      priority: thread.priority,
      holds: [...new Set(held)].flatMap((lock) => (lock ? this.addSubject(lock) : [])),
      waits: pending.map((wait) => ({
        for: wait.describe(),
        on: subjectsOf(wait).flatMap((each) => this.addSubject(each)),
      })),
      frames: hasFrames ? backtraceOf(thread).map(formatFrame) : undefined,
    });
  }
}

function subjectsOf(wait: Wait<unknown>): object[] {
  // Work that a wait runs is in some promise, and a lock that it has entered is not what it waits for.
  if (wait.child !== null) return [];
  const { arms = [wait] } = wait as { arms?: Wait<unknown>[] };
  return arms.flatMap((arm) => arm.subject ?? []);
}

export function listNode(idle: boolean): InventoryItem[] {
  const listing = new Listing();
  listing.addRactors();
  const isListed = (group: ThreadGroup): boolean => listing.ractors.has(group) || actorOf(group) === null;
  if (isMainNode) listing.addThread(scheduler.resident.ambient);
  for (const group of liveGroups) if (isListed(group)) for (const thread of group.threads()) listing.addThread(thread);
  // A default port is made when it is first asked for.
  for (const ractor of localRactors.values()) if (listing.ractors.has(ractor)) void ractor.mailbox;
  const unused = idle ? findInstances([Mailbox, Lock]) : [];
  for (const subject of [...mailboxes.values(), ...unused]) {
    if (!(subject instanceof Mailbox) || isListed(subject.owner)) listing.addSubject(subject);
  }
  for (const inventory of inventories) for (const item of inventory.list()) listing.add(item);
  return [...listing.items.values()];
}
