import { parentPort, workerData } from 'node:worker_threads';
import { targets } from '../targets/index.js';
import { fuzz } from './loop.js';

const { words, progress, current } = workerData;

// The main thread reads these if the worker hangs or runs out of memory.
function announce(input) {
  current.set(input);
  progress[0]++;
  progress[1] = input.length;
}

parentPort.on('message', async ({ name, ...job }) => {
  parentPort.postMessage(await fuzz(await targets[name](), { ...job, words, announce }));
});
parentPort.postMessage(Object.keys(targets));
