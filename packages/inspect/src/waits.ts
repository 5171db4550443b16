import type { Task } from '#runtime:threads';
import type { Wait } from '#runtime:waits';

/** What a task is really waiting for: the wait inside any `timeout`, `shield` or `synchronize`. It allocates nothing. */
export function innermostWait(task: Task): Wait<unknown> | null {
  const wait = task.parkedOn ?? task.awaiters?.wait ?? null;
  const child = wait?.child;
  return child ? (innermostWait(child) ?? wait) : wait;
}
