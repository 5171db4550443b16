// A supervisor restarts the Ractors that fail, and gives up on a job that keeps failing. Arguments: [jobs = 6]
import { type Notice, Port, Ractor, type RemoteError, sleep } from 'manycore';
import { wholeNumber } from './support/arguments.ts';

const MOST_ATTEMPTS = 3;

/** Job 1, 4, 7... fails once, by a throw from a timer. Job 2, 5, 8... never succeeds. */
function* work(job: number, attempt: number) {
  if (job % 3 === 2) throw new Error('bad input');
  if (job % 3 === 1 && attempt === 1) {
    setTimeout(() => {
      throw new Error('lost connection');
    });
    yield* sleep();
  }
  return job * job;
}

function* supervise(jobs: number) {
  const notices = new Port<Notice>();
  const children = new Map<Ractor, { job: number; attempt: number }>();
  const start = (job: number, attempt: number) => {
    const child = Ractor.with({ name: `job ${job}` }).spawn(work, job, attempt);
    children.set(child, { job, attempt });
    child.monitor(notices);
  };
  for (let job = 0; job < jobs; job++) start(job, 1);

  let done = 0;
  while (children.size > 0) {
    const [child] = yield* notices.receive();
    const { job, attempt } = children.get(child)!;
    children.delete(child);
    try {
      console.log(`${child.name} gave ${yield* child.value()}`);
      done++;
    } catch (error) {
      const mayRetry = attempt < MOST_ATTEMPTS;
      console.log(`${child.name} failed (${(error as RemoteError).cause}): ${mayRetry ? 'restarting' : 'giving up'}`);
      if (mayRetry) start(job, attempt + 1);
    }
  }
  return done;
}

const jobs = wholeNumber(0, 'the number of jobs', 6);
const done = await Ractor.with({ name: 'supervisor' }).spawn(supervise, jobs).value();
console.log(`${done} of ${jobs} jobs done`);
