import { checkDuration, checkOptions, invalidType, outOfRange, show } from '#runtime:errors';
import { SHORTEST_LEASE } from './member/clock.js';

export interface ClusterOptions {
  /** Members meet only if they give the same. */
  name: string;
  /** Within how many milliseconds a member that has died or frozen counts as lost. 15,000 by default. */
  lease?: number;
  /** The largest arguments, result or item that this member sends or takes. 64 MiB by default. */
  maxBytes?: number;
}

/** A `NatsConnection` from `@nats-io/transport-node`. Only some members are named, so that its types are not needed. */
export interface Connected {
  publish(subject: string): void;
  status(): AsyncIterable<{ type: string }>;
  isClosed(): boolean;
  isDraining(): boolean;
}

const LONGEST_LEASE = 3_600_000;
const SMALLEST_MAX_BYTES = 1024;
const LARGEST_MAX_BYTES = 2 ** 30;
/** Every roll call carries the names that a member offers. */
const LONGEST_NAME = 4096;

export function checkConnection(connection: Connected): void {
  const given = Object(connection) as Record<string, unknown>;
  if (typeof given.then === 'function') {
    throw invalidType('joinCluster() takes a NATS connection, not a promise: await connect() first');
  }
  // The client's second version, the package `nats`, names its statuses otherwise, and has JetStream built in.
  const methods = ['publish', 'subscribe', 'status', 'flush', 'closed', 'isClosed', 'isDraining'];
  if (methods.some((method) => typeof given[method] !== 'function') || typeof given.jetstreamManager === 'function') {
    throw invalidType(
      `joinCluster() takes a connection from the NATS client, not ${show(connection)}: ` +
        'npm install @nats-io/transport-node, and pass the result of its `await connect({ servers })`',
    );
  }
  if ((given.options as { noEcho?: boolean } | undefined)?.noEcho) {
    throw invalidType('a member may call itself, so joinCluster() needs a connection without the noEcho option');
  }
}

export function checkJoinOptions(given: ClusterOptions): Required<ClusterOptions> {
  const options = checkOptions('joinCluster()', given ?? {}, ['name', 'lease', 'maxBytes']) as ClusterOptions;
  const { name, lease = 15_000, maxBytes = 64 * 1024 * 1024 } = options;
  if (typeof name !== 'string' || name === '') {
    throw invalidType(`joinCluster() takes the cluster's name, as in { name: 'shop' }, not ${show(name)}`);
  }
  checkDuration('the lease of joinCluster()', lease);
  if (lease < SHORTEST_LEASE || lease > LONGEST_LEASE) {
    throw outOfRange(`the lease of joinCluster() must be from ${SHORTEST_LEASE} to ${LONGEST_LEASE} ms, not ${lease}`);
  }
  if (!Number.isInteger(maxBytes) || maxBytes < SMALLEST_MAX_BYTES || maxBytes > LARGEST_MAX_BYTES) {
    const range = `from ${SMALLEST_MAX_BYTES} to ${LARGEST_MAX_BYTES}`;
    throw outOfRange(`the maxBytes of joinCluster() must be a whole number ${range}, not ${show(maxBytes)}`);
  }
  return { name, lease, maxBytes };
}

export function checkOfferName(call: string, name: unknown): void {
  if (typeof name !== 'string') throw invalidType(`${call} takes a name first, such as 'resize', not ${show(name)}`);
  if (name.length > LONGEST_NAME) {
    throw outOfRange(`${call} takes a name of at most ${LONGEST_NAME} characters, not of ${name.length}`);
  }
}
