import { getStaticTOMLValue, ParseError, parseTOML, type AST } from 'toml-eslint-parser';
import { isWithin, type Path } from '../../manifest/path.js';
import { append, indentAt, inline, lineEndOf, splice, Unparsable } from './format.js';
import type { Format, Value } from './format.js';

function parse(text: string): AST.TOMLProgram {
  try {
    return parseTOML(text, { tomlVersion: '1.1' });
  } catch (error) {
    if (!(error instanceof ParseError)) throw error;
    throw new Unparsable(`is not valid TOML: ${error.message.replace(/\.$/, '')}`, error.index);
  }
}

const dotted = (path: Path): string =>
  path.map((key) => (/^[\w-]+$/.test(String(key)) ? key : JSON.stringify(key))).join('.');
const pair = (path: Path, value: Value): string => `${dotted(path)} = ${inline(value)}`;
const keyOf = ({ key }: AST.TOMLKeyValue): Path => getStaticTOMLValue(key);

function setIn(text: string, node: AST.TOMLContentNode, path: Path, value: Value): string {
  if (path.length === 0 || node.type === 'TOMLValue') return splice(text, node.range, inline(value));
  if (node.type === 'TOMLArray') {
    const item = node.elements[Number(path[0])];
    if (item) return setIn(text, item, path.slice(1), value);
    return append(text, node.range, node.elements.at(-1)?.range, inline(value));
  }
  const own = node.body.find((it) => isWithin(path, keyOf(it)));
  if (own) return setIn(text, own.value, path.slice(keyOf(own).length), value);
  return append(text, node.range, node.body.at(-1)?.range, pair(path, value));
}

function addLine(text: string, after: AST.TOMLNode, line: string): string {
  const [start, end] = after.range;
  const at = end + /^[^\r\n]*/.exec(text.slice(end))![0].length;
  return splice(text, [at, at], lineEndOf(text) + indentAt(text, start) + line);
}

function set(text: string, path: Path, value: Value): string {
  const { body } = parse(text).body[0];
  const pairs = body.flatMap((node) => {
    const [table, nodes] = node.type === 'TOMLTable' ? [node.resolvedKey, node.body] : [[], [node]];
    return nodes.map((it) => ({ node: it, table, key: [...table, ...keyOf(it)] }));
  });
  const own = pairs.find(({ key }) => isWithin(path, key));
  if (own) return setIn(text, own.node.value, path.slice(own.key.length), value);

  // TOML defines a table only once, by dotted keys or by a header, so extend the existing definition.
  const parent = path.slice(0, -1);
  const sibling = pairs.findLast(({ table, key }) => isWithin(key, parent) && isWithin(parent, table));
  if (sibling) return addLine(text, sibling.node, pair(path.slice(sibling.table.length), value));
  const line = pair(path.slice(-1), value);
  const header = body.find((it) => it.type === 'TOMLTable' && dotted(it.resolvedKey) === dotted(parent));
  if (header) return addLine(text, header, line);
  const eol = lineEndOf(text);
  const gap = /^$|\n\r?\n$/.test(text) ? '' : eol.repeat(text.endsWith('\n') ? 1 : 2);
  return `${text}${gap}[${dotted(parent)}]${eol}${line}${eol}`;
}

export const toml: Format = { read: (text) => getStaticTOMLValue(parse(text)), set };
