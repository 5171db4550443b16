// The parser, for the few bodies that need more than V8 will tell. It takes 20 ms to load.
import { createRequire } from 'node:module';
import { RactorError } from '../errors.js';

/** An ESTree node. Walks are generic, so its fields are looked up by name. */
export interface Node {
  type: string;
  start: number;
  end: number;
  [field: string]: unknown;
}

export const isNode = (value: unknown): value is Node => typeof (value as Node | null)?.type === 'string';

type Acorn = typeof import('acorn');
let Parser: Acorn['Parser'] | undefined;

function loadAcorn(): Acorn {
  try {
    return createRequire(import.meta.url)('acorn') as Acorn;
  } catch (cause) {
    throw new RactorError(
      'this inline body is read with the acorn package, which could not be loaded: ' +
        'reinstall manycore and keep it out of your bundle, or put the body in a module and use entry()',
      { cause },
    );
  }
}

/** The text comes from the middle of a file, and may use whatever the code around it allowed. */
const OPTIONS = {
  ecmaVersion: 'latest',
  allowImportExportEverywhere: true,
  allowSuperOutsideMethod: true,
  checkPrivateFields: false,
} as const;

/** Undefined unless all of `text` is one expression. */
export function parseExpression(text: string): Node | undefined {
  Parser ??= loadAcorn().Parser.extend(
    (Base) =>
      class extends Base {
        get allowNewDotTarget() {
          return true;
        }
      },
  );
  try {
    const root = Parser.parseExpressionAt(text, 0, OPTIONS);
    return /^\s*($|\/[/*])/.test(text.slice(root.end)) ? (root as unknown as Node) : undefined;
  } catch {
    return undefined;
  }
}

/** What TypeScript, esbuild, Babel and swc wrap a generator in, when they compile an async function for an old target. */
const ASYNC_WRAPPER = /^(__awaiter|__async|__asyncGenerator|_asyncToGenerator|_async_to_generator)\d*$/;

/** The generator that stands for an async function, if `node` is a call of such a wrapper. */
export function loweredAsync(node: Node): Node | undefined {
  if (node.type !== 'CallExpression') return undefined;
  let callee = node.callee as Node;
  if (callee.type === 'SequenceExpression') callee = (callee.expressions as Node[]).at(-1)!;
  if (callee.type === 'MemberExpression') callee = callee.property as Node;
  const last = (node.arguments as Node[]).at(-1);
  return ASYNC_WRAPPER.test(String(callee.name)) && last?.type === 'FunctionExpression' ? last : undefined;
}
