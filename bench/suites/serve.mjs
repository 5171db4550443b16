import { echoing, singly } from '../support/pools/pools.mjs';
import { openComlink, openServed } from '../support/pools/served.mjs';

export default {
  call: {
    title: 'Method call on a served object',
    ours: echoing(openServed, 1, singly),
    peers: { 'Comlink over a Worker': { faster: 10, goal: 20, setup: echoing(openComlink, 1, singly) } },
  },
};
