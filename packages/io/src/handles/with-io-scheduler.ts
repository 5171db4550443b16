import { checkOptions, invalidType, show } from '#runtime:errors';
import { NestedWait } from '#runtime:tasks';
import { checkWork, PENDING, type Pending, type Waitable, type Work } from '#runtime:waits';
import { type Scope, scopeOf, type TransferHook } from '../hooks/scope.js';
import type { IO, IoHooks, IoTransferHook } from '../types.js';
import { IOBuffer } from './io-buffer.js';

const HOOKS = ['read', 'write', 'wait'] as const;

/** Inside a hook the operations are the built-in ones, so `next` is simply the same call made there. */
function adapt(hook: IoTransferHook, operation: 'read' | 'write'): TransferHook {
  return (face, region, least) => {
    const lent = new IOBuffer(region);
    return hook(face as IO, lent, least, (io = face as IO, buffer = lent, minLength) =>
      buffer[operation](io, minLength ?? (operation === 'write' ? buffer.size : Math.min(least, buffer.size))),
    );
  };
}

function scopeFor({ read, write, wait }: IoHooks): Scope {
  const awaitReadiness: Scope['wait'] = (face, asked) =>
    wait?.(face as IO, asked, (io = face as IO, direction = asked) =>
      direction === 'readable' ? io.waitReadable() : io.waitWritable(),
    );
  return {
    ...(read && { read: adapt(read, 'read') }),
    ...(write && { write: adapt(write, 'write') }),
    ...(wait && { wait: awaitReadiness }),
  };
}

class WithHooks<T> extends NestedWait<T> {
  private readonly scope: Scope;

  constructor(scope: Scope, work: unknown) {
    super(work);
    this.scope = scope;
  }

  protected override attempt(): Pending {
    const ioScheduler = { __proto__: null, ...scopeOf(this.task), ...this.scope };
    this.startChild(this.makeChild({ ...this.task.inherited, ioScheduler }));
    return PENDING;
  }
}

/** Runs `work`, with the hooks in charge of its I/O and that of the threads that it spawns. */
export function withIoScheduler<T>(hooks: IoHooks, work: Work<T>): Waitable<T> {
  const given = checkOptions('withIoScheduler()', hooks, HOOKS);
  for (const name of HOOKS) {
    if (given[name] !== undefined && typeof given[name] !== 'function') {
      throw invalidType(`the ${name} hook of withIoScheduler() must be a function, not ${show(given[name])}`);
    }
  }
  checkWork('withIoScheduler()', work);
  const [read, write, wait] = HOOKS.map((name) => (given[name] as (() => unknown) | undefined)?.bind(hooks));
  return new WithHooks(scopeFor({ read, write, wait } as IoHooks), work);
}
