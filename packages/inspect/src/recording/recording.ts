// A profile, trace or count of calls as its owner sees it: started on every node, present and future, and stopped on all of them.
import { monotonicNow } from '#runtime:basics';
import { callNode, runOnEveryNode } from '#runtime:calls';
import { liveNodes, selfNode } from '#runtime:memory';
import { delay, patienceFor } from '../workers.js';
import { type Job, startJob, stopJob, type Tool } from './jobs.js';
import { type Member, Roster } from './roster.js';

/** For a tool whose nodes hand in only the fact that they have finished. */
const LEAST_RESULT_BYTES = 1 << 20;

let lastJob = 0;

/** A node that is lost meanwhile has nothing left to start or stop. */
function tellOthers<A>(fn: (argument: A) => void, argument: A): void {
  for (const node of liveNodes()) if (node !== selfNode) callNode(node, fn, argument).catch(() => {});
}

export class Recording {
  readonly job: Job;
  private readonly roster: Roster;
  private stopSpreading: (() => void) | undefined;

  static start(tool: Tool, resultBytes = LEAST_RESULT_BYTES): Recording {
    const job = {
      id: `${selfNode}:${++lastJob}`,
      tool,
      owner: tool.kind === 'trace' ? undefined : selfNode,
      roster: Roster.allocate(resultBytes),
      origin: monotonicNow(),
    };
    const recording = new Recording(job);
    startJob(job);
    // A standing call goes by way of the main thread, which may be busy, so the others are also told directly.
    tellOthers(startJob, job);
    recording.stopSpreading = runOnEveryNode(startJob, job, job.owner);
    return recording;
  }

  constructor(job: Job) {
    this.job = job;
    this.roster = new Roster(job.roster);
  }

  /** Milliseconds since it started. */
  get age(): number {
    return monotonicNow() - this.job.origin;
  }

  /** Gives every node that took part. One that is stuck or lost has handed nothing in. */
  async stop(): Promise<Member[]> {
    const isAnswerDue = this.tellToStop();
    while (isAnswerDue()) await delay(1);
    return this.roster.members();
  }

  /** For the process's exit, when nothing can be awaited. */
  stopNow(): Member[] {
    const isAnswerDue = this.tellToStop();
    const nothing = new Int32Array(new SharedArrayBuffer(4));
    while (isAnswerDue()) Atomics.wait(nothing, 0, 0, 1);
    return this.roster.members();
  }

  /** The result says whether an answer may still come. */
  tellToStop(): () => boolean {
    const { roster, job } = this;
    roster.close();
    this.stopSpreading?.();
    tellOthers(stopJob, job.id);
    stopJob(job.id);
    const patience = new Map(liveNodes().map((node) => [node, patienceFor(node)]));
    patience.delete(selfNode);
    return () => roster.members().some(({ node, read }) => read === undefined && patience.get(node)?.());
  }
}
