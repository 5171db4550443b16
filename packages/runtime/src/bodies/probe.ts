// Finds what a function takes from the code around it, without a parser. V8 keeps in a closure exactly the variables that
// inner functions use. So the text is compiled inside a function that declares every word in it, and the inspector shows
// which of them were kept.
import { compileFunction } from 'node:vm';
import { inspectClosure } from './closure.js';
import type { FreeName, Outside } from './free-names.js';

const RESERVED = new Set(
  (
    'async break case catch class const continue debugger default delete do else enum export extends false finally for function ' +
    'if import in instanceof new null return super switch this throw true try typeof var void while with'
  ).split(' '),
);

const IMPORT_SYNTAX = /(?<![\w$#])import(?:\s*\.\s*meta)?(?![\w$])/g;
const [USED, UNUSED, MARK] = ['$mc$used', '$mc$unused', '$mc$import'];

/** Each word, with a `typeof` or dot before it and a member after it. */
function wordsIn(text: string): RegExpExecArray[] {
  // Unicode classes take a millisecond to compile.
  const word = /[^ -~\s]/.test(text) ? '[\\p{IDS}$_][\\p{IDC}$\\u200c\\u200d]*' : '[A-Za-z$_][\\w$]*';
  return [...text.matchAll(new RegExp(`(typeof[\\s(]+|(?<!\\.)\\.)?(${word})(?=\\s*\\??\\.\\s*(${word})|)`, 'gu'))];
}

/** Undefined if it takes a parser to tell, or the text is no expression. */
export function probeOutside(text: string): Outside | undefined {
  // `eval` keeps every variable, an escape can spell any word, and V8 takes each `async (` for a use of a variable.
  if (/\beval\b|\\u|\basync\s*[^\s\w$(*#'"]/.test(text)) return undefined;
  // A closure does not show these.
  if (!/^(async\s+)?function\b|^class\b/.test(text) && /\b(this|arguments)\b|\bnew\s*\./.test(text)) return undefined;

  // An `import` is syntax wherever a name in its place is a variable, and not a property or a part of a string.
  const candidates: Outside['imports'] = [];
  const marked = text.replace(IMPORT_SYNTAX, (match, start: number) => {
    return MARK + (candidates.push({ start, end: start + match.length }) - 1);
  });
  const words = wordsIn(marked);
  const kept = keptOf(marked, new Set(words.map((match) => match[2]).filter((word) => !RESERVED.has(word))));
  if (kept === undefined) return undefined;

  const names = new Map<string, FreeName>();
  for (const [, before, name, member] of words) {
    if (before === '.' || !kept.has(name) || name.startsWith(MARK)) continue;
    const free = names.get(name) ?? { members: new Set(), probed: false };
    names.set(name, free);
    if (member !== undefined) free.members.add(member);
    else if (before !== undefined) free.probed = true;
  }
  return { names, imports: candidates.filter((_, index) => kept.has(MARK + index)) };
}

function keptOf(expression: string, words: Set<string>): Set<string> | undefined {
  let inner: Function;
  try {
    inner = compileFunction(`let ${USED}, ${UNUSED}; return () => [${USED}, (${expression}\n)];`, [...words])();
  } catch {
    return undefined;
  }
  const kept = new Set(Object.keys(inspectClosure(inner)?.scopes[0] ?? {}));
  return kept.has(USED) && !kept.has(UNUSED) ? kept : undefined;
}
