// All that other packages may use of codec/.
export { registerClass } from '../codec/classes.js';
export { registerErrorClass } from '../codec/error-values.js';
export { type Packet } from '../codec/format.js';
export { move } from '../codec/move.js';
export { discard, duplicate, hasTrailer, keep, recycle, retain, subjectsIn } from '../codec/ownership.js';
export { pack, PackAs, packError } from '../codec/pack.js';
export { registerSendable, type Sendable } from '../codec/sendables.js';
export { isShareable, makeShareable } from '../codec/share.js';
export { copyValue, mustUnpackLate, type Undo, undoImports, unpack } from '../codec/unpack.js';
