import { runInNewContext } from 'node:vm';

type Capture = (api: Function, depth: number) => NodeJS.CallSite[];
let capture: Capture | undefined;

/** The innermost `depth` frames of the code that called `api`. None if `api` is not on the stack. */
export function callersOf(api: Function, depth: number): NodeJS.CallSite[] {
  // A context of its own has its own Error: the program's may be frozen, or hooked by a source-map library.
  capture ??= runInNewContext(`
    Error.prepareStackTrace = (_, frames) => frames;
    (api, depth) => {
      const holder = {};
      Error.stackTraceLimit = depth;
      Error.captureStackTrace(holder, api);
      return holder.stack;
    }`) as Capture;
  const frames = capture(api, depth);
  return Array.isArray(frames) ? frames : [];
}

/** Equal for two calls made from the same place through the same `depth` frames; empty if that is unknown. */
export function siteKey(api: Function, depth: number): string {
  const frames = callersOf(api, depth);
  let key = '';
  for (let i = 0; i < frames.length; i++) key += `${frames[i].getFileName()}:${frames[i].getPosition()} `;
  return key;
}

/** `file:line:column` of the call, as the program's own stack traces would show it. */
export function describeSite(api: Function): string {
  const holder: { stack?: unknown } = {};
  Error.captureStackTrace(holder, api);
  const [, named, bare] = /^\s+at (?:.*? \((.+:\d+:\d+)\)|(.+:\d+:\d+))$/m.exec(String(holder.stack)) ?? [];
  return named ?? bare ?? 'an unknown place';
}
