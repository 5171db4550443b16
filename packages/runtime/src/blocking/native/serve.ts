// A native thread's side of blocking(). The body runs as a green thread of a group of its own, so that it may be any
// kind of function, can use the library's waits, and gives up its locks when it ends.
import { inspect } from 'node:util';
import { loadBody } from '../../bodies/index.js';
import {
  consignPostable,
  discard,
  fromPostable,
  pack,
  packError,
  type Packet,
  toPostable,
  unpack,
} from '../../codec/index.js';
import { KilledError } from '../../errors.js';
import { agentOfNode, selfNode } from '../../memory/nodes.js';
import { flushOutput, redirectOutput, warn } from '../../output/index.js';
import { originTask } from '../../scheduler/context.js';
import { cpu } from '../../scheduler/cpu.js';
import { FAILED, KILLED } from '../../scheduler/lifecycle.js';
import { NOTHING_INHERITED } from '../../scheduler/task.js';
import { adoptSettings } from '../../settings/index.js';
import { GreenThread } from '../../threads/green-thread.js';
import { ThreadGroup } from '../../threads/group.js';
import { killAll } from '../../threads/kill-all.js';
// Registers the shared locks and jobs as sendable: a sender that is bundled cannot name their modules.
import '../public.js';
import { caller } from '../gvl/with-gvl.js';
import { markFinished, markRunning } from './call-state.js';
import { loadPiscina } from './files.js';
import type { Reply, Request } from './messages.js';
import { returnPermit } from './permits.js';
import { relayThrough } from './relay.js';

/** The statistics of a native thread's scheduler go to unused words of the cells' header. */
const NO_CELL = 0;

let failCall: ((error: unknown) => void) | null = null;

redirectOutput();
cpu.resident.cell = NO_CELL;
// Holding this thread is what a blocking call is for.
adoptSettings({ stuckAfter: Infinity });

process.on('uncaughtException', (error) => {
  if (failCall !== null && originTask()?.thread.group === caller.group) return failCall(error);
  warn(`a callback that outlived its blocking() call failed:\n${inspect(error)}`);
});

/** Settles once the body and the threads that it spawned have ended. */
function runBody(group: ThreadGroup, body: Function, args: unknown[]): Promise<{ value: unknown }> {
  return new Promise((resolve, reject) => {
    const thread = new GreenThread(group, NOTHING_INHERITED, body, args);
    let stray: { error: unknown } | undefined;
    const report = (): void => {
      if (stray !== undefined) reject(stray.error);
      else if (thread.state === KILLED) reject(new KilledError('the body of blocking() killed its own thread'));
      else if (thread.state === FAILED) reject(thread.outcome);
      else resolve({ value: thread.outcome });
    };
    failCall = (error) => {
      stray ??= { error };
      thread.kill();
    };
    thread.watch({ handlesFailure: true, threadEnded: () => killAll(() => group.threads(), report) });
    group.mainThread = thread.begin();
  });
}

async function perform(request: Request): Promise<NonNullable<Reply>> {
  const group = new ThreadGroup(request.ractorId, request.ractorName, request.isDaemon, NO_CELL);
  let unread: Packet | null = fromPostable(request.args);
  caller.group = group;
  caller.cell = request.cell;
  try {
    // Loaded first, because its module may register the classes of the arguments.
    const body = await loadBody(request.body);
    const packet = unread;
    unread = null;
    const { value } = await runBody(group, body, unpack(packet, group) as unknown[]);
    return { succeeded: true, outcome: toPostable(pack(value)) };
  } catch (error) {
    if (unread !== null) discard(unread);
    return { succeeded: false, outcome: toPostable(packError(error)) };
  } finally {
    caller.group = failCall = null;
    group.end();
    flushOutput();
  }
}

function handOver(reply: NonNullable<Reply>): Reply {
  const { transfers } = consignPostable(reply.outcome, agentOfNode(selfNode));
  if (transfers.length === 0) return reply;
  const { move, transferableSymbol, valueSymbol } = loadPiscina();
  return move({ [transferableSymbol]: transfers, [valueSymbol]: reply } as never) as unknown as Reply;
}

export async function serve(request: Request): Promise<Reply> {
  if (request.relay) relayThrough(request.relay);
  if (!markRunning()) {
    discard(fromPostable(request.args));
    returnPermit(request.permit);
    return null;
  }
  const reply = await perform(request);
  if (markFinished()) {
    returnPermit(request.permit);
    return handOver(reply);
  }
  discard(fromPostable(reply.outcome));
  return null;
}
