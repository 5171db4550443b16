import { MovedError, show, UnsendableError } from '../errors.js';
import { heldClass, hiddenStateOf, registrationOf } from './classes.js';
import { MAX_BYTES, MAX_DEPTH } from './format.js';
import { className, forEachPart, isObject, isPlatformClass, kindOf, ownConstructor } from './kinds.js';
import { isMoved } from './move.js';
import { foreignHandleName } from './sendables.js';

/** Thrown from deep inside a value. Its path is searched for afterwards, so that a send that works never tracks one. */
export class Refusal {
  constructor(
    readonly value: unknown,
    readonly what: string,
    readonly remedy: string,
    readonly Class: new (message: string) => Error = UnsendableError,
  ) {}

  toError(root: unknown, verb: string, rootName = 'value'): Error {
    return new this.Class(`cannot ${verb} ${this.what} (at ${pathTo(this.value, root, rootName)}): ${this.remedy}`);
  }
}

export function tooLarge(): Error {
  return new UnsendableError(
    `the message is over the size limit of ${MAX_BYTES / 2 ** 30} GiB: send it in parts, or move() its buffers`,
  );
}

export function tooDeep(): Error {
  return new UnsendableError(`the message is over the nesting limit of ${MAX_DEPTH} levels: flatten it into arrays`);
}

const classNameOf = (value: object): string => heldClass(value)?.name || className(Object.getPrototypeOf(value));

export function describe(value: object): string {
  const name = classNameOf(value);
  return name ? `an instance of ${name}` : 'an object with a prototype of its own';
}

export function alreadyMoved(value: object): Refusal {
  const remedy = 'send it without move() if the sender still needs it';
  return new Refusal(value, 'a value that was moved', remedy, MovedError);
}

/** What to use instead of the library's classes that belong to one Ractor. */
const STAND_INS = new Map([
  ['Queue', 'a Port'],
  ['SizedQueue', 'a Port with a capacity'],
  ['Mutex', 'a SharedMutex'],
  ['Monitor', 'a SharedMutex'],
  ['Semaphore', 'a served object that has it'],
  ['ConditionVariable', 'a SharedConditionVariable'],
  ['Pool', 'a served object that has it'],
  ['GreenThread', 'its Ractor'],
]);

const TWO_COPIES =
  'it belongs to another copy of manycore. There are two copies in this process, and a handle works only with its ' +
  'own: pass plain data between them, or make them one (npm ls manycore, npm dedupe)';

const FOR_SIGNALS =
  'to cancel the work, give the signal to pool.with({ signal }) or Ractor.with({ signal }), or put any other call in ' +
  'run(call, { signal }); the body then has Thread.current.signal';

function remedyFor(value: object): string {
  const prototype = Object.getPrototypeOf(value);
  const name = classNameOf(value);
  if ('then' in value) return 'wait for it, and send its result';
  if (name === 'AbortSignal' || name === 'AbortController') return FOR_SIGNALS;
  if ('readable' in value && 'writable' in value && isPlatformClass(prototype)) {
    return 'send its readable and writable instead, each with move()';
  }
  const held = heldClass(value);
  if (held && registrationOf(prototype)) {
    return `its class is a copy of ${name}: call registerClass(copy, 'its own name') first`;
  }
  const Class = held ?? (isPlatformClass(prototype) ? undefined : ownConstructor(prototype));
  const wouldHelp = name !== '' && Class !== undefined && !hiddenStateOf(Class as never) && !holdsFunction(value);
  const register = `call registerClass(${name}) first`;
  const standIn = STAND_INS.get(name);
  if (standIn) return `manycore's belongs to one Ractor, so send ${standIn}; if the class is your own, ${register}`;
  return wouldHelp ? `${register}, or send plain data` : 'send plain data instead';
}

function holdsFunction(value: object): boolean {
  let found = false;
  forEachPart(value, (part, key) => (found ||= typeof part === 'function' && key !== 'constructor'));
  return found;
}

export function unsendable(value: unknown): Refusal {
  if (typeof value === 'symbol') return new Refusal(value, `the symbol ${show(value)}`, 'send a string instead');
  const handle = foreignHandleName(value as object);
  if (handle !== undefined) return new Refusal(value, `this ${handle}`, TWO_COPIES);
  if (typeof value === 'function') {
    const what = value.name ? `the function ${value.name}` : 'a function';
    return new Refusal(
      value,
      what,
      'send data instead, or a Port on which to call back. As an argument of a call, it can be wrapped in callback()',
    );
  }
  return new Refusal(value, describe(value as object), remedyFor(value as object));
}

type Step = { parent: object; key: string | number };

function pathTo(target: unknown, root: unknown, rootName: string): string {
  const steps = new Map<unknown, Step | null>([[root, null]]);
  for (const parent of steps.keys()) {
    if (steps.has(target)) break;
    if (!isObject(parent) || isMoved(parent)) continue;
    forEachPart(parent, (part, key) => {
      if ((part === target || isObject(part)) && !steps.has(part)) steps.set(part, { parent, key });
    });
  }
  if (!steps.has(target)) return 'the result of a getter';
  const path: string[] = [];
  for (let step = steps.get(target); step; step = steps.get(step.parent)) path.unshift(spell(step));
  if (path.length > 24) path.splice(12, path.length - 24, ' … ');
  return rootName + path.join('');
}

function spell({ parent, key }: Step): string {
  if (typeof key === 'number') return `<${kindOf(parent)} entry ${key}>`;
  if (/^\d+$/.test(key)) return `[${key}]`;
  return /^[A-Za-z_$][\w$]*$/.test(key) ? `.${key}` : `[${show(key)}]`;
}
