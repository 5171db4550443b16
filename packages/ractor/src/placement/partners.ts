// A Ractor that only takes turns with its spawner gains nothing from a second core, and pays for crossing to it. That
// shows only once it runs, when it can no longer move. So the next Ractor with the same body gets the benefit.
import { coarseAge } from '#runtime:basics';
import { scheduler } from '#runtime:scheduler';
import type { Offer } from './offers.js';

const FEWEST_EXCHANGES = 200;
/** A slower pair may be doing real work at the same time, and would hardly notice the crossing. */
const SLOWEST_EXCHANGE_MS = 0.005;

/** The bodies whose last Ractor from this node was such a partner. */
const partners = new Set<number>();

export const isPartner = (body: number): boolean => partners.size > 0 && partners.has(body);

/** A Ractor has ended. It got `exchanges` messages from here, each after an answer to the last; otherwise that is -1. */
export function judgePartner({ body, madeAt }: Offer, exchanges: number): void {
  const wasPartner =
    exchanges >= FEWEST_EXCHANGES && coarseAge(madeAt, scheduler.now) < exchanges * SLOWEST_EXCHANGE_MS;
  if (wasPartner) partners.add(body);
  else if (partners.size > 0) partners.delete(body);
}
