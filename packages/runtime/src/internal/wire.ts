// The part of codec/ that only manycore/nats uses. It is linked with that package, not with the core.
export { errorToWire, fromWire, toWire, type WireOptions } from '../codec/wire.js';
