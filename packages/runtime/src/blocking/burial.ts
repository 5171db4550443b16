// Clearing up after an agent whose thread has really exited. A node buries its native threads, and the main thread
// buries a worker with all of that worker's. Each step can be repeated, because a node can die while it buries.
import { bellOf } from '../cluster/doorbell.js';
import { liveNodes, nodeWords } from '../memory/nodes.js';
import { agentOfNode, baseOf, isListening, nativeAgents, News, tell } from './agents.js';
import { GVL_CELL, HOST, LISTENING, OCCUPANT, words } from './memory.js';
import { reclaimPermitsOf } from './native/permits.js';
import { evictWaitersOf } from './parking/queue.js';

function bury(agents: number[]): void {
  for (const agent of agents) {
    const base = baseOf(agent);
    // From here on, the mutexes that it held can be taken.
    Atomics.compareExchange(words, base + OCCUPANT, agent, 0);
    Atomics.store(words, base + LISTENING, 0);
    Atomics.store(words, base + GVL_CELL, 0);
    evictWaitersOf(agent);
    reclaimPermitsOf(agent);
    Atomics.store(words, base + HOST, 0);
  }
  for (const survivor of [...liveNodes().map(agentOfNode), ...nativeAgents()]) {
    if (!isListening(survivor)) continue;
    tell(survivor, News.Burial);
    // The dead agent may have marked this node awake without waking it, and then the doorbell does not ring.
    if (survivor > 0) Atomics.notify(nodeWords, bellOf(survivor - 1));
  }
}

export function buryNative(agent: number): void {
  bury([agent]);
}

export function buryNode(node: number): void {
  const agent = agentOfNode(node);
  bury([...nativeAgents(agent), agent]);
}
