import { expose } from 'comlink/dist/esm/comlink.mjs';
import { endpoint } from 'manycore/comlink';
import { Echo } from './tasks.mjs';

export default () => expose(new Echo(), endpoint());
