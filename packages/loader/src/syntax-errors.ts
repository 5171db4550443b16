interface Diagnostic {
  severity: string;
  message: string;
  codeframe: string | null;
}

/** Throws the first of oxc's errors, with the file, the line and a code frame. */
export function throwIfInvalid(diagnostics: Diagnostic[], path: string): void {
  const first = diagnostics.find(({ severity }) => severity === 'Error');
  if (first === undefined) return;
  const frame = first.codeframe ?? '';
  const position = /,-\[.*?(:\d+:\d+)\]/.exec(frame)?.[1] ?? '';
  const excerpt = frame.slice(frame.indexOf('\n', frame.indexOf(',-[')) + 1).trimEnd();
  const error = new SyntaxError(`${first.message} (${path}${position})\n${excerpt}`);
  // The loader's own frames would only bury the user's.
  error.stack = `SyntaxError: ${error.message}\n    at ${path}${position}`;
  throw error;
}
