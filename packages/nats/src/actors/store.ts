// A cluster's bucket in JetStream's key-value store. It is only read from its leader, and only written by
// compare-and-set. Nothing rests on a watcher or an expiry, which a server may skip without a word.
import type { JetStreamManager } from '@nats-io/jetstream';
import type { KV, Kvm } from '@nats-io/kv';
import { now, warn } from '#runtime:basics';
import { RactorError, UnreachableError } from '#runtime:errors';
import type { Member } from '../member/member.js';
import { tokenOf } from '../wire/subjects.js';
import { ignore, pause, shared } from './pacing.js';

/** JetStream's own codes. */
const enum ApiError {
  NoPeers = 10005,
  InsufficientResources = 10023,
  NotEnabledForAccount = 10039,
  NameInUse = 10058,
  NoSuchStream = 10059,
  WrongRevision = 10071,
  WrongRevisionInCluster = 10164,
}

const hasCode = (error: unknown, ...codes: ApiError[]): boolean => codes.includes((error as { code: ApiError })?.code);

/** Servers that have just started take up to nine seconds to choose their leader. */
const LEAST_PATIENCE_MS = 10_000;
const CREATE_TIMEOUT_MS = 3000;

/** What a key holds. One that has never been written has no text, and revision 0. */
export interface Entry {
  readonly text: string | null;
  readonly revision: number;
}

async function loadClients(): Promise<[typeof import('@nats-io/jetstream'), typeof import('@nats-io/kv')]> {
  try {
    return await Promise.all([import('@nats-io/jetstream'), import('@nats-io/kv')]);
  } catch (cause) {
    const remedy = 'npm install @nats-io/kv @nats-io/jetstream';
    throw new RactorError(`cluster.actors() needs NATS's clients for its key-value store: ${remedy}`, { cause });
  }
}

const noJetStream = (what: string, cause?: unknown): Error =>
  new RactorError(
    `cluster.actors() keeps its leases in JetStream, which ${what} does not have: start nats-server with -js, ` +
      "and enable JetStream for the connection's account. Pools work without it",
    { cause },
  );

async function createBucket(buckets: Kvm, name: string, replicas: number): Promise<void> {
  try {
    await buckets.create(name, { history: 1, replicas, allow_direct: false });
  } catch (error) {
    if (hasCode(error, ApiError.NameInUse)) return;
    if (hasCode((error as Error).cause, ApiError.NotEnabledForAccount)) throw noJetStream('this account', error);
    if (replicas === 1 || !hasCode(error, ApiError.NoPeers, ApiError.InsufficientResources)) throw error;
    await createBucket(buckets, name, 1);
    warn(
      `fewer than ${replicas} NATS servers could take the bucket ${name}, so its actors depend on one of them. ` +
        `Once there are enough: nats stream edit KV_${name} --replicas ${replicas}`,
    );
  }
}

/** Tries `work` until the store has had its time to come back. An error of ours is final. */
export async function persist<T>(member: Member, work: () => Promise<T>): Promise<T> {
  const end = now() + Math.max(member.lease, LEAST_PATIENCE_MS);
  for (let ms = 10; ; ms = Math.min(2 * ms, 500)) {
    try {
      return await work();
    } catch (cause) {
      if (cause instanceof RactorError) throw cause;
      if (now() > end || member.link.isClosed) {
        const why = (cause as Error).message;
        throw new UnreachableError(`cluster.actors() cannot use JetStream's key-value store: ${why}`, { cause });
      }
    }
    await pause(ms);
  }
}

export class Store {
  private constructor(
    readonly bucket: string,
    private readonly kv: KV,
    private readonly manager: JetStreamManager,
    private readonly create: () => Promise<void>,
  ) {}

  /** Makes the bucket if there is none. */
  static async open(member: Member): Promise<Store> {
    const { connection, lease } = member;
    const [{ jetstream }, { Kvm }] = await loadClients();
    const bucket = `manycore_${tokenOf(member.name)}`;
    const patient = new Kvm(jetstream(connection, { timeout: CREATE_TIMEOUT_MS, checkAPI: false }));
    const create = shared(async () => {
      try {
        await createBucket(patient, bucket, connection.info?.cluster ? 3 : 1);
      } catch (error) {
        // A server without JetStream of its own may still lead to one that has it.
        const isAbsent = (error as Error).name === 'JetStreamNotEnabled' && !connection.info?.jetstream;
        throw isAbsent ? noJetStream('this server', error) : error;
      }
    });
    return persist(member, async () => {
      await create();
      // A request that is lost must leave time to renew the lease with another.
      const client = jetstream(connection, { timeout: Math.max(Math.ceil(lease / 6), 250), checkAPI: false });
      const kv = await new Kvm(client).open(bucket, { allow_direct: false });
      return new Store(bucket, kv, await client.jetstreamManager(false), create);
    });
  }

  async read(key: string): Promise<Entry> {
    try {
      const entry = await this.kv.get(key);
      return { text: entry?.string() ?? null, revision: entry?.revision ?? 0 };
    } catch (error) {
      // The server has come back without its data.
      if (hasCode(error, ApiError.NoSuchStream)) await this.create();
      throw error;
    }
  }

  /** Gives the new revision, or null if the key is not at `revision`. After an error, the write may still happen. */
  async swap(key: string, text: string, revision: number): Promise<number | null> {
    try {
      return await this.kv.put(key, text, { previousSeq: revision });
    } catch (error) {
      if (hasCode(error, ApiError.WrongRevision, ApiError.WrongRevisionInCluster)) return null;
      throw error;
    }
  }

  /** Only tidies up, so it may fail. The store's own `delete` would leave a marker for good. */
  async forget(key: string): Promise<void> {
    await this.manager.streams.purge(`KV_${this.bucket}`, { filter: `$KV.${this.bucket}.${key}` }).catch(ignore);
  }
}
