// The producer of the streams suite. As a Worker's file, it posts as many items as it is asked for.
import { parentPort, workerData } from 'node:worker_threads';

export const itemAt = (id) => ({ id, name: 'row', score: 1.5 });

export async function* rows(count) {
  for (let id = 0; id < count; id++) yield itemAt(id);
}

export async function drain(count) {
  let last;
  for await (const row of rows(count)) last = row;
  return last;
}

if (workerData === 'postMessage') {
  parentPort.on('message', async (count) => {
    for await (const row of rows(count)) parentPort.postMessage(row);
  });
}
