// Turns a function's text into an expression that compiles by itself.
import { createRequire } from 'node:module';
import { RactorError } from '../errors.js';
import { findOutside, type FreeName, type Node } from './free-names.js';

/** Each is as long as the syntax that it stands for, so that columns in stack traces stay right. */
export const IMPORT = '$mc$im';
export const IMPORT_META = '$mc$im_meta';

export interface Source {
  expression: string;
  names: Map<string, FreeName>;
  /** A keyword or private name that belongs to the code around the function. */
  keyword: string | undefined;
  /** How far into the text V8 places the function: at its parameters, unless it is an arrow or a class. */
  anchor: number;
  /** The characters by which `expression` is longer than the text, on its first line. */
  shift: number;
}

type Parser = typeof import('oxc-parser');
let parser: Parser | undefined;

function loadParser(): Parser {
  try {
    return createRequire(import.meta.url)('oxc-parser') as Parser;
  } catch (cause) {
    throw new RactorError(
      'an inline body is checked with the oxc-parser package, which could not be loaded: ' +
        'reinstall manycore and keep it out of your bundle, or put the body in a module and use entry()',
      { cause },
    );
  }
}

function parseExpression(text: string): Node | undefined {
  parser ??= loadParser();
  for (const sourceType of ['module', 'script'] as const) {
    const { program, errors } = parser.parseSync('body.js', `(${text}\n)`, { sourceType, preserveParens: false });
    if (errors.length === 0) return (program.body[0] as unknown as Node).expression as Node;
  }
  return undefined;
}

/** A method's text is no expression: this makes a function of it. */
function methodAsFunction(text: string): { expression: string; anchor: number } | undefined {
  const opening = 'class{';
  const members = (parseExpression(`${opening}${text}}`)?.body as Node | undefined)?.body as Node[] | undefined;
  const method = members?.[0].value as Node | undefined;
  if (!method) return undefined;
  const anchor = method.start - 1 - opening.length;
  return {
    expression: `${method.async ? 'async ' : ''}function${method.generator ? '*' : ''}${text.slice(anchor)}`,
    anchor,
  };
}

/** Undefined for a function that has no source: a built-in, a bound function or a proxy. */
export function parseSource(text: string): Source | undefined {
  let expression = text;
  let root = parseExpression(text);
  let anchor = 0;
  if (!root) {
    const method = methodAsFunction(text);
    if (!method) return undefined;
    ({ expression, anchor } = method);
    root = parseExpression(expression);
    if (!root) return undefined;
  } else if (root.type === 'FunctionExpression') {
    anchor = text.indexOf('(');
  }

  const { names, keyword, imports, importMetas } = findOutside(root);
  // Offsets count the parenthesis that parseExpression put in front.
  const overwrite = (start: number, end: number, name: string) => {
    expression = expression.slice(0, start - 1) + name.padEnd(end - start) + expression.slice(end - 1);
    names.set(name, { members: new Set(), probed: false });
  };
  for (const start of imports) overwrite(start, start + IMPORT.length, IMPORT);
  for (const { start, end } of importMetas) overwrite(start, end, IMPORT_META);
  return { expression, names, keyword, anchor, shift: expression.length - text.length };
}
