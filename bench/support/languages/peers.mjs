// Each opener compiles and starts a peer, and gives `{ time(program, count), close }`.
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';

const source = (file) => fileURLToPath(new URL(file, import.meta.url));

/** `compile` is given a folder, and returns the command that runs what it has put there. */
function open(compile) {
  const folder = mkdtempSync(join(tmpdir(), 'manycore-peer-'));
  const [command, ...args] = compile(folder);
  const child = spawn(command, args, { cwd: folder, stdio: ['pipe', 'pipe', 'inherit'] });
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  return {
    async time(program, count) {
      child.stdin.write(`${program} ${count}\n`);
      const { value } = await lines.next();
      if (!(Number(value) >= 0)) throw new Error(`${command} answered "${program} ${count}" with ${value}`);
      return Number(value);
    },
    close() {
      child.kill();
      rmSync(folder, { recursive: true, force: true });
    },
  };
}

const unless = (command, remedy) => (spawnSync(command, ['-h']).error ? `needs ${command}: ${remedy}` : undefined);

export const erlang = {
  skip: unless('erlc', 'apt install erlang-base, or brew install erlang'),
  open: () =>
    open((folder) => {
      execFileSync('erlc', ['-o', folder, source('programs.erl')]);
      // Skynet has more processes than the default limit allows.
      return ['erl', '-noshell', '+P', '2000000', '-s', 'programs', 'main'];
    }),
};

export const go = {
  skip: unless('go', 'apt install golang-go, or brew install go'),
  open: () =>
    open((folder) => {
      const program = join(folder, 'programs.exe');
      execFileSync('go', ['build', '-o', program, source('programs.go')]);
      return [program];
    }),
};
