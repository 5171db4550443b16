// How this agent hears what others `tell` it: a node through its doorbell, a native thread on the word itself.
import { addPoller, onNodeLost } from '../cluster/index.js';
import { releaseEstate } from '../memory/ledger.js';
import { isAlive, isMainNode, isNativeThread } from '../memory/nodes.js';
import { inEmptyContext } from '../scheduler/context.js';
import { retryGvl } from '../scheduler/gvl.js';
import { agentOfNode, nativeAgents, News, selfBase } from './agents.js';
import { buryNode } from './burial.js';
import { postTriggeredJobs } from './jobs/job-table.js';
import { LISTENING, NEWS, words } from './memory.js';
import { collectWakeUps, recheckWaiters } from './parking/queue.js';

let isListening = false;

export function readNews(): void {
  const news = Atomics.exchange(words, selfBase + NEWS, 0);
  if (news & News.Woken) collectWakeUps();
  if (news & News.Burial) recheckWaiters();
  // The dead agent may have been about to tell of these.
  if (news & (News.Gvl | News.Burial)) retryGvl();
  if (news & (News.Jobs | News.Burial)) postTriggeredJobs();
}

async function readNewsForEver(): Promise<never> {
  for (;;) {
    await Atomics.waitAsync(words, selfBase + NEWS, 0).value;
    readNews();
  }
}

/** Call it before anything that another agent may have to answer. It does not keep the process alive. */
export function listen(): void {
  if (isListening) return;
  isListening = true;
  Atomics.store(words, selfBase + LISTENING, 1);
  if (isNativeThread) return void inEmptyContext(readNewsForEver, undefined);
  addPoller({ hasWork: () => Atomics.load(words, selfBase + NEWS) !== 0, poll: readNews });
}

if (isMainNode) {
  onNodeLost((node) => {
    const dead = [agentOfNode(node), ...nativeAgents(agentOfNode(node))];
    buryNode(node);
    releaseEstate(dead, (agent) => agent > 0 && !isAlive(agent - 1));
  });
}
