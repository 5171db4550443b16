// All that other packages may use of this one, as '#ractor', lowest layer first. Users never see it.
export { boot } from './boot.js';
export { generationOf, nodeOf, placeOf, STARTED, stateOf } from './placement/claim.js';
export { workerIdOf } from './placement/load.js';
export { hasClosedPorts, Mailbox, mailboxes } from './port/mailbox.js';
export { PortHandle } from './port/port.js';
export { DefaultPort } from './ractor/default-port.js';
export { LocalRactor, localRactors } from './ractor/local-ractor.js';
export { ENDED } from './ractor/outcome.js';
export { RactorHandle } from './ractor/ractor-handle.js';

export type { ActorClass, OptionsFor } from './actors/actors.js';
export type { ActorsControl } from './actors/control.js';
export { controlOf, hostedActors, relayedActors } from './actors/for-clusters.js';
export { isNotServed } from './actors/lease.js';
export { followProbe } from './actors/on-demand.js';
export { type ActorEvent, type ActorInfo, actorObserver, actorOf } from './actors/seen.js';
export { Dispatcher } from './pool/dispatcher.js';
export { type Mapper, MapSequence } from './pool/map.js';
export { dispatcherOf, Pool, type PoolCalls } from './pool/pool.js';
export { PoolCall } from './pool/pool-call.js';
export { StreamCall } from './pool/stream.js';
