import { spawn } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const CHILD = fileURLToPath(new URL('child.mjs', import.meta.url));
const CLOSE_TIME_LIMIT = 3000;

/** The first CPU that this process may use, which in a container need not be CPU 0. */
const firstCpu = () => /Cpus_allowed_list:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1];

/** The parent's end of a process that runs child.mjs. It takes one request at a time. */
export class Runner {
  #child;
  #ended;
  #freeze;

  constructor({ flags = [], env = {}, oneCpu = false, freeze = false } = {}) {
    this.#freeze = freeze && process.platform !== 'win32';
    const pinning = oneCpu ? ['taskset', '-c', firstCpu()] : [];
    const [command, ...args] = [...pinning, process.execPath, ...flags, CHILD];
    // Whatever a suite prints goes to standard error, since standard output may carry JSON.
    this.#child = spawn(command, args, { env: { ...process.env, ...env }, stdio: ['ignore', 2, 2, 'ipc'] });
    this.#ended = new Promise((resolve) => {
      this.#child.on('error', (error) => resolve(`its process failed: ${error.message}`));
      this.#child.on('exit', (code, signal) => resolve(`its process ended with ${signal ?? `code ${code}`}`));
    });
  }

  ask(request, argument, timeLimit) {
    let timer;
    if (this.#freeze) this.#child.kill('SIGCONT');
    return new Promise((resolve, reject) => {
      timer = setTimeout(() => {
        this.#child.kill('SIGKILL');
        reject(new Error(`no answer to "${request}" within the time limit of ${timeLimit} ms`));
      }, timeLimit);
      this.#ended.then((reason) => reject(new Error(reason)));
      this.#child.once('message', ({ value, error }) => (error ? reject(new Error(error)) : resolve(value)));
      if (this.#child.connected) this.#child.send({ request, argument }, () => {});
    }).finally(() => {
      clearTimeout(timer);
      if (this.#freeze) this.#child.kill('SIGSTOP');
    });
  }

  async end() {
    await this.ask('close', undefined, CLOSE_TIME_LIMIT).catch(() => {});
    this.#child.kill('SIGKILL');
    await this.#ended;
  }
}
