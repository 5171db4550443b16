// `cluster.actors()`. For each name, a member has a sender, and a host if it has been given the class.
import { hostedActors, relayedActors } from '#ractor';
import type { Actors, ActorsOptions } from '#ractor/index';
import { invalidType, RactorError, show } from '#runtime:errors';
import { noConnection } from '../member/connection.js';
import type { Member } from '../member/member.js';
import { checkOfferName } from '../options.js';
import { Directory } from './directory.js';
import { Host } from './host.js';
import { inBackground } from './pacing.js';
import { Sender } from './sender.js';
import { persist, Store } from './store.js';

export class ClusterActors {
  private store: Promise<Store> | null = null;
  private readonly senders = new Map<string, Sender>();
  private readonly hosts = new Map<string, Host>();
  private readonly handles = new Set<Actors>();
  private readonly openings = new Set<Promise<unknown>>();
  private isLeaving = false;

  constructor(private readonly member: Member) {
    member.listeners.add({ closed: () => this.hosts.forEach((host) => void host.leave()) });
  }

  /** `api` is the public function, at whose call the class is examined. */
  async open(name: string, Class: unknown, options: ActorsOptions | undefined, api: Function): Promise<Actors> {
    checkOfferName('cluster.actors()', name);
    if (this.isLeaving) throw this.member.hasLeft();
    if (this.member.link.isClosed) throw noConnection();
    if (Class === undefined && options !== undefined) {
      throw invalidType('the options of cluster.actors() are for a member that hosts them: give the class, or neither');
    }
    const local = Class === undefined ? undefined : hostedActors(Class, options ?? {}, api);
    let sender: Sender;
    let host: Host | undefined;
    const actors: Actors = relayedActors(name, {
      local,
      call: (key, method, args) => sender.call(key, method, args),
      stop: (key) => sender.call(key, null, []),
      close: async () => {
        await (host?.leave() ?? local?.close());
        this.handles.delete(actors);
      },
    });
    const opening = inBackground(async () => {
      try {
        sender = await this.senderFor(name);
        if (local !== undefined) await (host = this.addHost(sender.directory, local)).open();
        this.handles.add(actors);
      } catch (error) {
        await actors.close();
        throw error;
      } finally {
        this.openings.delete(opening);
      }
    });
    this.openings.add(opening);
    await opening;
    return actors;
  }

  /** Actors may call others as they finish and stop, so the handles close last. */
  async leave(): Promise<void> {
    this.isLeaving = true;
    await Promise.allSettled(this.openings);
    await Promise.all([...this.hosts.values()].map((host) => host.leave()));
    await Promise.all([...this.handles].map((actors) => actors.close()));
  }

  private addHost(directory: Directory, local: Actors): Host {
    const { name } = directory;
    if (this.hosts.get(name)?.isOver === false) {
      throw new RactorError(`this member hosts ${show(name)} already: for another handle, leave out the class`);
    }
    const host = new Host(directory, local);
    this.hosts.set(name, host);
    return host;
  }

  private async senderFor(name: string): Promise<Sender> {
    const { member, senders } = this;
    const store = await (this.store ??= Store.open(member)).catch((error: unknown) => {
      this.store = null;
      throw error;
    });
    if (!senders.has(name)) senders.set(name, new Sender(new Directory(member, store, name)));
    const sender = senders.get(name) as Sender;
    await persist(member, sender.directory.refresh);
    return sender;
  }
}
