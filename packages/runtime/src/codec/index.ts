export { registerErrorClass } from './error-values.js';
export type { Packet } from './format.js';
export { discard, duplicate, keep, retain } from './ownership.js';
export { pack, packArguments, packError } from './pack.js';
export { consignPostable, fromPostable, type Postable, toPostable } from './postable.js';
export { registerSendable, type Sendable } from './sendables.js';
export { copyValue, forsake, mustUnpackLate, type Undo, unpack } from './unpack.js';
