// The model that threads run on: sequentially consistent 32-bit words, a futex, and death between any two steps.
export type Value = number | bigint;
export type Access = 'load' | 'store' | 'add' | 'sub' | 'and' | 'or' | 'exchange' | 'compareExchange';

export type Step =
  | { kind: Access; address: number; isLong: boolean; operand: Value; replacement: Value }
  /** The first half of a futex wait: compares, and from then on hears a notify. Its result is 1 if it listens. */
  | { kind: 'listen'; address: number; operand: number }
  | { kind: 'sleep' }
  | { kind: 'notify'; address: number }
  /** For scenarios: blocks until the word has this value. */
  | { kind: 'until'; address: number; operand: number }
  | { kind: 'kill'; thread: number }
  | { kind: 'end' }
  | { kind: 'fail'; message: string };

// What a thread listens to, if not an address.
const DEAF = -1;
const NOTIFIED = -2;
const DEAD = -3;

function mix(address: number, value: number, seed: number): number {
  let hash = Math.imul(address ^ seed, 0x85ebca6b) + Math.imul(address / 2 ** 32, seed);
  hash = Math.imul(hash ^ (hash >>> 15) ^ value, 0xc2b2ae35);
  hash = Math.imul(hash ^ (hash >>> 13), seed | 1);
  return value === 0 ? 0 : hash ^ (hash >>> 16);
}

function combine(kind: Access, old: bigint, operand: bigint, replacement: bigint): bigint {
  switch (kind) {
    case 'load':
      return old;
    case 'add':
      return old + operand;
    case 'sub':
      return old - operand;
    case 'and':
      return old & operand;
    case 'or':
      return old | operand;
    case 'compareExchange':
      return old === operand ? replacement : old;
    default:
      return operand;
  }
}

export class Machine {
  /** A thread's ear is kept as the word at -1 - thread, so that it is undone and hashed with the rest. */
  private readonly memory = new Map<number, number>();
  private readonly journal: number[] = [];
  private readonly threads: number;
  private low = 0;
  private high = 0;

  constructor(threads: number) {
    this.threads = threads;
  }

  get fingerprint(): string {
    return `${this.low},${this.high}`;
  }

  /** A point that `rewind` can go back to. */
  get mark(): number {
    return this.journal.length;
  }

  rewind(mark: number): void {
    const { journal } = this;
    while (journal.length > mark) this.put(journal.pop()!, journal.pop()!);
  }

  isDead(thread: number): boolean {
    return this.earOf(thread) === DEAD;
  }

  canRun(thread: number, step: Step): boolean {
    if (step.kind === 'end' || this.isDead(thread)) return false;
    if (step.kind === 'sleep') return this.earOf(thread) === NOTIFIED;
    return step.kind !== 'until' || this.read(step.address) === step.operand;
  }

  perform(thread: number, step: Step): Value {
    switch (step.kind) {
      case 'listen':
        if (this.read(step.address) !== step.operand) return 0;
        this.setEar(thread, step.address);
        return 1;
      case 'notify':
        for (let other = 0; other < this.threads; other++) {
          if (this.earOf(other) === step.address) this.setEar(other, NOTIFIED);
        }
        return 0;
      case 'sleep':
        this.setEar(thread, DEAF);
        return 0;
      case 'kill':
        this.setEar(step.thread, DEAD);
        return 0;
      case 'until':
      case 'end':
      case 'fail':
        return 0;
      default:
        return this.access(step);
    }
  }

  private access({ kind, address, isLong, operand, replacement }: Extract<Step, { kind: Access }>): Value {
    const low = this.read(address);
    if (kind === 'load' && !isLong) return low;
    const old = isLong ? (BigInt(this.read(address + 1)) << 32n) | BigInt(low >>> 0) : BigInt(low);
    const value = combine(kind, old, BigInt(operand), BigInt(replacement));
    this.write(address, Number(BigInt.asIntN(32, value)));
    if (isLong) this.write(address + 1, Number(BigInt.asIntN(32, value >> 32n)));
    return kind === 'store' ? operand : isLong ? old : low;
  }

  private earOf(thread: number): number {
    return this.read(-1 - thread) + DEAF;
  }

  private setEar(thread: number, ear: number): void {
    this.write(-1 - thread, ear - DEAF);
  }

  private read(address: number): number {
    return this.memory.get(address) ?? 0;
  }

  private write(address: number, value: number): void {
    const old = this.read(address);
    if (old === value) return;
    this.journal.push(old, address);
    this.put(address, value);
  }

  private put(address: number, value: number): void {
    const old = this.read(address);
    this.low ^= mix(address, old, 0x27d4eb2f) ^ mix(address, value, 0x27d4eb2f);
    this.high ^= mix(address, old, 0x165667b1) ^ mix(address, value, 0x165667b1);
    this.memory.set(address, value);
  }
}
