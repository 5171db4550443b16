// npm run example -- NAME [args]
import { spawn } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const folder = fileURLToPath(new URL('../examples', import.meta.url));
const names = readdirSync(folder)
  .filter((file) => file.endsWith('.ts'))
  .map((file) => file.slice(0, -'.ts'.length))
  .sort();

const [requested, ...args] = process.argv.slice(2);
const name = requested?.replace(/^(\.\/)?examples\//, '').replace(/\.ts$/, '');

if (!names.includes(name)) {
  const width = Math.max(...names.map((each) => each.length));
  const summaryOf = (each) => /^\/\/ (.*)/.exec(readFileSync(join(folder, `${each}.ts`), 'utf8'))?.[1] ?? '';
  if (requested !== undefined) console.error(`There is no example named "${requested}".`);
  console.error('Usage: npm run example -- NAME [args]\n');
  for (const each of names) console.error(`  ${each.padEnd(width)}  ${summaryOf(each)}`);
  process.exit(2);
}

// npm runs scripts in the package's root, but the user's paths are relative to where they typed the command.
const cwd = (process.env.npm_lifecycle_event === 'example' && process.env.INIT_CWD) || process.cwd();
const flags = ['--import', import.meta.resolve('manycore/register')];
const child = spawn(process.execPath, [...flags, join(folder, `${name}.ts`), ...args], { cwd, stdio: 'inherit' });

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'];
for (const signal of SIGNALS) process.on(signal, () => child.kill(signal));
child.on('exit', (code, signal) => {
  if (!signal) process.exit(code);
  process.removeAllListeners(signal);
  process.kill(process.pid, signal);
});
