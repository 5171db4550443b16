export * from './selectable.js';
