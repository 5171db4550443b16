// Turns a function's text into an expression that compiles by itself.
import { findOutside, type FreeName, type Outside } from './free-names.js';
import { type Insertion, loopChecks, mayNeedChecks } from './loops.js';
import { type Node, parseExpression } from './parser.js';
import { probeOutside } from './probe.js';

/** Each is as long as the syntax that it stands for, so that columns in stack traces stay right. */
export const IMPORT = '$mc$im';
export const IMPORT_META = '$mc$im_meta';

export interface Source {
  expression: string;
  names: Map<string, FreeName>;
  /** A keyword that belongs to the code around the function. */
  keyword: string | undefined;
  /** How far into the text V8 places the function: at its parameters, unless it is an arrow or a class. */
  anchor: number;
  /** The characters by which `expression` is longer than the text, up to its parameters. */
  shift: number;
}

/** Undefined for a function that has no source: a built-in, a bound function or a proxy. */
export function readSource(text: string): Source | undefined {
  const outside = mayNeedChecks(text) ? undefined : probeOutside(text);
  return outside === undefined
    ? parseSource(text)
    : { ...rewrite(text, outside, []), anchor: anchorOf(text), shift: 0 };
}

/** The same, always by the parser. */
export function parseSource(text: string): Source | undefined {
  let root = parseExpression(text);
  const form = root ? { expression: text, anchor: anchorOf(text) } : methodAsFunction(text);
  if (!form) return undefined;
  const { expression, anchor } = form;
  root ??= parseExpression(expression);
  if (!root) return undefined;
  const checks = mayNeedChecks(expression) ? loopChecks(root) : [];
  return { ...rewrite(expression, findOutside(root), checks), anchor, shift: expression.length - text.length };
}

const anchorOf = (text: string) => (/^(async\s+)?function\b/.test(text) ? text.indexOf('(') : 0);

/** A method's text is no expression: this makes a function of it. */
function methodAsFunction(text: string): { expression: string; anchor: number } | undefined {
  const opening = 'class{';
  const members = (parseExpression(`${opening}${text}}`)?.body as Node | undefined)?.body as Node[] | undefined;
  const method = members?.[0].value as Node | undefined;
  if (!method) return undefined;
  const anchor = method.start - opening.length;
  return {
    expression: `${method.async ? 'async ' : ''}function${method.generator ? '*' : ''}${text.slice(anchor)}`,
    anchor,
  };
}

function rewrite(text: string, { names, keyword, imports }: Outside, insertions: Insertion[]) {
  for (const { start, end } of imports) {
    const name = end - start === IMPORT.length ? IMPORT : IMPORT_META;
    text = text.slice(0, start) + name.padEnd(end - start) + text.slice(end);
    names.set(name, { members: new Set(), probed: false });
  }
  let expression = '';
  let copied = 0;
  for (const [position, inserted] of insertions) {
    expression += text.slice(copied, position) + inserted;
    copied = position;
  }
  return { expression: expression + text.slice(copied), names, keyword };
}
