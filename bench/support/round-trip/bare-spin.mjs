// The floor that the hardware sets: two threads pass a counter to and fro. It carries no message and never sleeps.
import { parentPort, workerData } from 'node:worker_threads';
import { LapTimer } from './lap-timer.mjs';

// Each word has one writer, and a cache line of its own.
const QUESTION = 0;
const ANSWER = 32;

const { asks, link } = workerData;
const words = new Int32Array(link);
let turn = 0;

function ask() {
  Atomics.store(words, QUESTION, ++turn);
  while (Atomics.load(words, ANSWER) !== turn);
}

function answer() {
  turn++;
  while (Atomics.load(words, QUESTION) !== turn);
  Atomics.store(words, ANSWER, turn);
}

parentPort.on('message', (order) => {
  const play = asks ? ask : answer;
  // An untimed turn waits for the other thread to wake.
  play();
  const timer = new LapTimer(order);
  for (let i = 0; i < order.count; i++) {
    play();
    if (asks) timer.lap();
  }
  if (asks) parentPort.postMessage(timer.result());
});
