/// <reference types="node" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />
import { boot } from '#ractor';
import { provideLibrary } from '#runtime:bodies';
import * as self from './index.js';

export { UnreachableError } from '#runtime:errors';
export { type Cluster, type ClusterMember, joinCluster } from './cluster.js';
export type { ClusterOptions } from './options.js';
export type { ClusterPool } from './pools/cluster-pool.js';

boot();
provideLibrary(import.meta.url, self);
