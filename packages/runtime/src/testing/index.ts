/// <reference types="node" preserve="true" />
import { boot } from '../boot.js';

export { simulate, type SimulateOptions, type SimulationInfo } from './simulate.js';

boot();
