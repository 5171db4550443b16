// knitting's workers find a task by importing the module that declared it.
import { pathToFileURL } from 'node:url';
import * as tasks from '../tasks.mjs';

export const { createPool, task } = await import(pathToFileURL(process.env.BENCH_KNITTING).href);

export const echo = task({ f: tasks.echo });
