import { AsyncLocalStorage } from 'node:async_hooks';
import { carry } from 'manycore';

export const request = carry('request', new AsyncLocalStorage());

export default (value) => (request.getStore() === undefined ? null : value);
