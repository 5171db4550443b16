import { allocateLive, type LiveStats, readLive } from '../stats/live.js';
import { Recording } from './recording.js';

/** For `--top`: has every node publish what it runs, for as long as the process lives. The result reads that. */
export function watchLive(): () => LiveStats {
  const memory = allocateLive();
  Recording.start({ kind: 'live', memory });
  return () => readLive(memory);
}
