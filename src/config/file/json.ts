import { getNodeValue, parseTree, printParseErrorCode, type Node, type ParseError } from 'jsonc-parser';
import type { Path } from '../../manifest/path.js';
import { append, indentAt, inline, lineEndOf, splice, indentUnitOf, Unparsable } from './format.js';
import type { Format, Range, Value } from './format.js';

const rangeOf = ({ offset, length }: Node): Range => [offset, offset + length];

function parse(text: string): Node | undefined {
  const errors: ParseError[] = [];
  const root = parseTree(text, errors, { allowTrailingComma: true, allowEmptyContent: true });
  if (!errors[0]) return root;
  const words = printParseErrorCode(errors[0].error).replace(/\B[A-Z]/g, ' $&');
  throw new Unparsable(`is not valid JSON: ${words.toLowerCase()}`, errors[0].offset);
}

/** When a key is repeated, hosts use the last value. */
function childOf({ children = [] }: Node, key: Path[number]): Node | undefined {
  if (typeof key === 'number') return children[key];
  return children.findLast((property) => property.children?.[0]?.value === key)?.children?.[1];
}

function member([key, ...rest]: Path, value: Value, indent: string): string {
  const label = typeof key === 'string' ? `${JSON.stringify(key)}: ` : '';
  if (rest.length === 0) return label + inline(value);
  return `${label}{${`\n${member(rest, value, indent)}`.replaceAll('\n', `\n${indent}`)}\n}`;
}

function setIn(text: string, node: Node, path: Path, value: Value): string {
  if (path[0] === undefined) return splice(text, rangeOf(node), inline(value));
  const child = childOf(node, path[0]);
  if (child) return setIn(text, child, path.slice(1), value);

  const [start, end] = rangeOf(node);
  const last = node.children?.at(-1);
  const item = member(path, value, indentUnitOf(text));
  if (/\n\s*.$/.test(text.slice(start, end))) return append(text, [start, end], last && rangeOf(last), item);
  if (last) return append(text, [start, end], rangeOf(last), item.replace(/\n\s*/g, ' '));
  const opening = lineEndOf(text) + indentAt(text, start);
  return append(splice(text, [end - 1, end - 1], opening), [start, end + opening.length], undefined, item);
}

/** JSON with comments and trailing commas. jsonc-parser's `modify` would reformat the lines around an edit. */
export const json: Format = {
  read(text) {
    const root = parse(text);
    return root ? (getNodeValue(root) as unknown) : {};
  },
  set(text, path, value) {
    const root = parse(text);
    if (root) return setIn(text, root, path, value);
    const eol = lineEndOf(text);
    return json.set(`${text}${/[^\n]$/.test(text) ? eol : ''}{}${eol}`, path, value);
  },
};
