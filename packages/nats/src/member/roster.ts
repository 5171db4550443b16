// Who else is in the cluster. Members say when they join, change or leave, and answer a roll call; there is no heartbeat,
// so an idle cluster sends nothing. This is a hint for routing: no guarantee rests on it.
import { hostname } from 'node:os';
import { clearTimeout, setTimeout } from '#runtime:basics';
import { type Frame, isCount, Kind } from '../wire/frames.js';
import type { Connection } from './connection.js';

export interface Profile {
  readonly host: string;
  /** The name and concurrency of each pool that it offers. */
  readonly pools: ReadonlyMap<string, number>;
  /** The names of its actors. */
  readonly others: readonly string[];
  readonly load: number;
}

/** After this long, a roll call asks the server whether those who have not answered are connected. */
const PROBE_MS = 30;
const LONGEST_ROLL_CALL_MS = 2000;
const MOST_MEMBERS = 10_000;

interface RollCall {
  readonly missing: Set<string>;
  end(): void;
}

export class Roster {
  readonly members = new Map<string, Profile>();
  /** Each is told when a member's profile has changed, has come or has gone. */
  readonly listeners = new Set<(before: Profile | undefined, after: Profile | undefined) => void>();
  private readonly rollCalls = new Map<number, RollCall>();
  private lastId = 0;

  constructor(
    private readonly connection: Connection,
    private readonly lease: number,
    private readonly describe: () => Omit<Profile, 'host'>,
  ) {}

  get isCalling(): boolean {
    return this.rollCalls.size > 0;
  }

  /** Gives everyone this member's profile, and resolves when all who were known have given theirs or are dropped. */
  rollCall(): Promise<void> {
    const { connection } = this;
    const id = ++this.lastId;
    const ask = this.frame(Kind.Ask, id);
    if (!connection.publish(connection.subjects.all, ask, 'all')) return Promise.resolve();
    return new Promise((resolve) => {
      const missing = new Set([connection.id, ...this.members.keys()]);
      const patience = Math.min(this.lease / 2, LONGEST_ROLL_CALL_MS);
      const probe = (): void => {
        for (const member of missing) connection.publish(connection.subjects.to(member), ask, `m${member}`);
        timer = setTimeout(giveUp, patience - PROBE_MS).unref();
      };
      // The flush lets in the answers that came while this process was paused.
      const giveUp = async (): Promise<void> => {
        if (await connection.flush(patience)) for (const member of missing) this.drop(member);
        end();
      };
      const end = (): void => {
        clearTimeout(timer);
        this.rollCalls.delete(id);
        resolve();
      };
      let timer = setTimeout(probe, PROBE_MS).unref();
      this.rollCalls.set(id, { missing, end });
    });
  }

  received({ kind, from, id, body }: Frame): void {
    const { departed } = this.connection;
    if (kind === Kind.Bye) {
      if (departed.add(from).size > MOST_MEMBERS) departed.delete(departed.values().next().value as string);
      return this.drop(from);
    }
    const profile = readProfile(body);
    if (profile === null || this.members.size >= MOST_MEMBERS) return;
    if (!departed.has(from)) this.change(from, profile);
    if (kind === Kind.Profile) this.strike(this.rollCalls.get(id), from);
    else this.connection.publish(this.connection.subjects.to(from), this.frame(Kind.Profile, id));
  }

  /** It is back with its next profile. */
  drop(member: string): void {
    this.change(member, undefined);
    for (const rollCall of this.rollCalls.values()) this.strike(rollCall, member);
  }

  close(): void {
    for (const { end } of this.rollCalls.values()) end();
  }

  private strike(rollCall: RollCall | undefined, member: string): void {
    if (rollCall?.missing.delete(member) && rollCall.missing.size === 0) rollCall.end();
  }

  private change(member: string, after: Profile | undefined): void {
    const before = this.members.get(member);
    if (after === undefined) this.members.delete(member);
    else this.members.set(member, after);
    for (const listener of this.listeners) listener(before, after);
  }

  private frame(kind: Kind, id: number): Uint8Array {
    const { pools, others, load } = this.describe();
    const body = Buffer.from(JSON.stringify([hostname(), load, [...pools], others]));
    return this.connection.frame(kind, id, 0, 0, 0, '', body);
  }
}

function readProfile(body: Buffer): Profile | null {
  try {
    const [host, load, pools, others] = JSON.parse(body.toString()) as [string, number, [string, number][], string[]];
    const isValid =
      typeof host === 'string' &&
      isCount(load) &&
      pools.every(([name, concurrency]) => typeof name === 'string' && isCount(concurrency)) &&
      others.every((name) => typeof name === 'string');
    return isValid ? { host, load, pools: new Map(pools), others } : null;
  } catch {
    return null;
  }
}
