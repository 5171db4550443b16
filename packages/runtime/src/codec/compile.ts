/** What `body` returns, given these names. Undefined where code generation is disallowed. */
export function compile<F>(body: string, names: Record<string, unknown>): F | undefined {
  try {
    return new Function(...Object.keys(names), `'use strict'; ${body}`)(...Object.values(names)) as F;
  } catch (error) {
    if (error instanceof EvalError) return undefined;
    throw error;
  }
}
