import { checkDuration, checkOptions, invalidType, outOfRange, show } from '#runtime:errors';
import { checkName } from '#runtime:tasks';

export interface ActorsOptions<A extends unknown[] = unknown[]> {
  /** What each constructor gets after the key. They are copied now, as a message is. */
  args?: Readonly<A>;
  /** Shown in errors, profiles and traces. By default the class's name. */
  name?: string;
  /** After how many milliseconds without a call an actor stops. By default, never. */
  idleAfter?: number;
  /** Lets a call start while others wait in the middle of their methods. */
  interleave?: boolean;
  /** How many calls may wait for one actor. A call beyond that gets `PoolFullError`. No limit by default. */
  maxQueue?: number;
}

export function checkActorsOptions(given: ActorsOptions): Required<Omit<ActorsOptions, 'name'>> & ActorsOptions {
  const options = checkOptions('new Actors()', given, ['args', 'name', 'idleAfter', 'interleave', 'maxQueue']);
  const { args = [], name, idleAfter = Infinity, interleave = false, maxQueue = Infinity } = options;
  checkName('new Actors()', name);
  checkDuration('the idleAfter of new Actors()', idleAfter);
  if (!Array.isArray(args)) throw invalidType(`the args of new Actors() must be an array, not ${show(args)}`);
  if (typeof interleave !== 'boolean') throw invalidType(`interleave must be true or false, not ${show(interleave)}`);
  if (maxQueue !== Infinity && !(Number.isInteger(maxQueue) && maxQueue >= 0))
    throw outOfRange(`maxQueue must be a whole number from 0 up, not ${show(maxQueue)}`);
  return { args, name, idleAfter, interleave, maxQueue };
}
