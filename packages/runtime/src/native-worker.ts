// A native thread's side of blocking(). The body runs as a green thread of a group of its own, so that it may be any
// kind of function, can use the library's waits, and gives up its locks when it ends.
import { inspect } from 'node:util';
import { loadBody } from './bodies/load.js';
import { boot } from './boot.js';
import { Ending, packEnding } from './calls/call.js';
import { unpackCall } from './calls/context.js';
import type { Packet } from './codec/format.js';
import { discard } from './codec/ownership.js';
import { addressPostable, fromPostable, toPostable } from './codec/postable.js';
import { GreenThread } from './core/green-thread.js';
import { ThreadGroup } from './core/group.js';
import { killAll } from './core/join.js';
import { originTask } from './core/context.js';
import { NOTHING_INHERITED, scheduler } from './core/state.js';
import { FAILED, KILLED } from './core/thread-states.js';
import { KilledError } from './errors.js';
import { osThreadOfNode, selfNode } from './memory/nodes.js';
import { blockingCaller } from './native/blocking.js';
import { type Job, markFinished, markRunning, type NativeRequest, relayThrough, type Reply } from './native/relay.js';
import { loadPiscina } from './native/thread.js';
import { flushOutput } from './output/lines.js';
import { redirectOutput, warn } from './output/streams.js';
import { adoptSettings } from './settings/values.js';
import { returnPermit } from './shared/permits.js';

/** The statistics of a native thread's scheduler go to unused words of the cells' header. */
const NO_CELL = 0;

let failCall: ((error: unknown) => void) | null = null;

boot();
redirectOutput();
scheduler.resident.cell = NO_CELL;
// Holding this thread is what a blocking call is for.
adoptSettings({ stuckAfter: Infinity });

process.on('uncaughtException', (error) => {
  if (failCall !== null && originTask()?.thread.group === blockingCaller.group) return failCall(error);
  warn(`a callback that outlived its blocking() call failed:\n${inspect(error)}`);
});

/** Settles once the body and the threads that it spawned have ended. */
function runBody(group: ThreadGroup, body: Function, packet: Packet): Promise<{ value: unknown }> {
  const { args, context } = unpackCall(packet, group);
  return new Promise((resolve, reject) => {
    const thread = new GreenThread(group, NOTHING_INHERITED, body, args, context);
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

function replyWith(how: Ending, value: unknown): NonNullable<Reply> {
  const { ending, packet } = packEnding(how, value);
  return { ending, outcome: toPostable(packet as Packet) };
}

async function perform(request: NativeRequest): Promise<NonNullable<Reply>> {
  const group = new ThreadGroup(request.ractorId, request.ractorName, request.isDaemon, NO_CELL);
  let unread: Packet | null = fromPostable(request.args);
  blockingCaller.group = group;
  blockingCaller.cell = request.cell;
  try {
    // Loaded first, because its module may register the classes of the arguments.
    const body = await loadBody(request.body);
    const packet = unread;
    unread = null;
    const { value } = await runBody(group, body, packet);
    return replyWith(Ending.Done, value);
  } catch (error) {
    discard(unread);
    return replyWith(Ending.Failed, error);
  } finally {
    blockingCaller.group = failCall = null;
    group.end();
    flushOutput();
  }
}

async function serve(request: NativeRequest): Promise<Reply> {
  if (!markRunning()) {
    discard(fromPostable(request.args));
    returnPermit(request.permit);
    return null;
  }
  const reply = await perform(request);
  if (!markFinished()) {
    discard(fromPostable(reply.outcome));
    return null;
  }
  returnPermit(request.permit);
  addressPostable(reply.outcome, osThreadOfNode(selfNode));
  return reply;
}

export async function runJob({ request, relay }: Job): Promise<Reply> {
  if (relay !== null) relayThrough(relay, serve);
  const reply = request && (await serve(request));
  if (!reply?.outcome.transfers.length) return reply;
  const { move, transferableSymbol, valueSymbol } = loadPiscina();
  return move({ [transferableSymbol]: reply.outcome.transfers, [valueSymbol]: reply } as never) as unknown as Reply;
}
