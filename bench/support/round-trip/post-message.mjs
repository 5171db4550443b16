import { parentPort, workerData } from 'node:worker_threads';
import { message } from '../tasks.mjs';
import { LapTimer } from './lap-timer.mjs';

const { asks, link } = workerData;
let timer;
let left;

if (asks) {
  parentPort.on('message', (order) => {
    timer = new LapTimer(order);
    left = order.count;
    link.postMessage(message);
  });
  link.on('message', () => {
    timer.lap();
    if (--left > 0) link.postMessage(message);
    else parentPort.postMessage(timer.result());
  });
} else {
  link.on('message', (value) => link.postMessage(value));
}
