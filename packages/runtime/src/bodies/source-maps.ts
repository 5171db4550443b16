// A thread that rebuilds a body has not loaded the body's file, so that file's source map travels with it.
import Module from 'node:module';
import { findSourceMap } from 'node:module';
import { fileURLToPath } from 'node:url';
import { internText, readText } from '../memory/shared-text.js';

/** A larger map, such as a whole bundle's, stays behind: its stack traces show positions in the bundle. */
const LARGEST_MAP = 1 << 18;

const sharedMaps = new Map<string, number>();
/** Node keeps a module's source map only as long as the module lives. */
const carriers: Module[] = [];

/** The shared text id of the file's source map, or 0. Node has one only where source maps are switched on. */
export function shareSourceMap(file: string): number {
  let id = sharedMaps.get(file);
  if (id === undefined) {
    const payload = findSourceMap(file)?.payload;
    const text = payload && JSON.stringify({ ...payload, sourcesContent: undefined });
    sharedMaps.set(file, (id = text && text.length <= LARGEST_MAP ? internText(text, 'optional') : 0));
  }
  return id;
}

export function adoptSourceMap(file: string, id: number): void {
  if (id === 0 || file.startsWith('data:') || findSourceMap(file)) return;
  process.setSourceMapsEnabled(true);
  const dataUrl = `data:application/json;base64,${Buffer.from(readText(id)).toString('base64')}`;
  // Split, so that tools do not take this line for this file's own map.
  const comment = ['//#', `sourceMappingURL=${dataUrl}`].join(' ');
  carriers.push(compileModule(comment, file.startsWith('file:') ? fileURLToPath(file) : file));
}

/** Runs `code` as a CommonJS module that claims to be the file at `path`, without entering the module cache. */
export function compileModule(code: string, path: string): Module {
  const module = new Module(path) as Module & { _compile(code: string, path: string): void };
  module._compile(code, path);
  return module;
}
