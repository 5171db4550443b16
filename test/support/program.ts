import { spawn } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('../..', import.meta.url));

export interface RunOptions {
  env?: Record<string, string | undefined>;
  cwd?: string;
  input?: string | Uint8Array;
  timeLimit?: number;
  /** A busy machine can make any thread seem stuck, so those warnings are left out unless they are the point. */
  showsStuck?: boolean;
}

export interface Finished {
  code: number | null;
  signal: string | null;
  stdout: string;
  stderr: string;
}

/** Runs a command to its end. One that outlives the time limit is killed, and rejects with what it printed. */
export function runCommand(command: string, args: string[], options: RunOptions = {}): Promise<Finished> {
  const { env, cwd = root, input, timeLimit = 150_000, showsStuck = false } = options;
  const child = spawn(command, args, { cwd, env: { ...process.env, NO_COLOR: '1', FORCE_COLOR: undefined, ...env } });
  let stdout = '';
  let stderr = '';
  child.stdout.setEncoding('utf8').on('data', (text) => (stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (stderr += text));
  child.stdin.on('error', () => {}).end(input);
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => {
      child.kill('SIGKILL');
      reject(new Error(`still running after ${timeLimit} ms\nstdout: ${stdout}\nstderr: ${stderr}`));
    }, timeLimit);
    child.on('error', reject).on('close', (code, signal) => {
      clearTimeout(timer);
      if (!showsStuck) stderr = stderr.replaceAll(/^manycore: .* is stuck: .*\n/gm, '');
      resolve({ code, signal, stdout, stderr });
    });
  });
}

export const runNode = (args: string[], options?: RunOptions) => runCommand(process.execPath, args, options);

/** Calls `use` with a temporary folder of the given files, inside the checkout so that 'manycore' resolves. */
export async function withFiles<T>(files: Record<string, string | Uint8Array>, use: (dir: string) => Promise<T>) {
  mkdirSync(join(root, '.scratch'), { recursive: true });
  const dir = mkdtempSync(join(root, '.scratch', 'test-'));
  try {
    for (const [name, content] of Object.entries(files)) {
      mkdirSync(dirname(join(dir, name)), { recursive: true });
      writeFileSync(join(dir, name), content);
    }
    return await use(dir);
  } finally {
    rmSync(dir, { recursive: true, force: true });
  }
}

/** Runs `source` as an ES module in a process of its own. */
export function runProgram(
  source: string,
  options: RunOptions & { flags?: string[]; files?: Record<string, string> } = {},
): Promise<Finished> {
  return withFiles({ ...options.files, 'main.mjs': source }, (dir) =>
    runNode([...(options.flags ?? []), join(dir, 'main.mjs')], { cwd: dir, ...options }),
  );
}
