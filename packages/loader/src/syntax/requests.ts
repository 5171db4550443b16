import { stringValue, type Node } from './tree.js';

/** The specifiers that some code loads, by the way in which it does. */
export interface Requests {
  imports: string[];
  requires: string[];
}

/** The literal specifiers that `nodes` pass to `import()` and `require()`. */
export function requestsIn(nodes: Node[], isRequire: (callee: Node) => boolean): Requests {
  const imports = nodes.map((node) => (node.type === 'ImportExpression' ? stringValue(node.source) : undefined));
  const requires = nodes.map((node) =>
    node.type === 'CallExpression' && (node.callee as { name?: string }).name === 'require' && isRequire(node.callee)
      ? stringValue(node.arguments[0])
      : undefined,
  );
  return {
    imports: imports.filter((name) => name !== undefined),
    requires: requires.filter((name) => name !== undefined),
  };
}
