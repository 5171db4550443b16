/// <reference types="node" preserve="true" />
export { simulate, type SimulateOptions, type SimulationInfo } from './simulate.js';
