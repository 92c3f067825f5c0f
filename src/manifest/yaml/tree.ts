import { isAlias, isMap, isScalar, isSeq, type ParsedNode, type Scalar, type YAMLMap } from 'yaml';
import type { Path } from '../path.js';
import { showKey } from '../format.js';
import type { Diagnostic } from './report.js';

/** A YAML value with its source position, and with aliases and merge keys resolved. */
export interface Tree {
  /** The offset of its key, or of the value itself if it has none. */
  offset: number;
  /** The offset of the alias through which this value was reached. */
  aliasOffset?: number;
  /** The number of values in this subtree, with every alias expanded. */
  size: number;
  scalar?: unknown;
  /** The scalar has neither quotes nor a tag. */
  isPlain?: boolean;
  items?: Tree[];
  entries?: Map<string, Tree>;
}

const sizeOf = (children: Iterable<Tree>): number => [...children].reduce((sum, { size }) => sum + size, 1);

/** `fatal` is true when an error leaves a value unknown, so that further checks would mislead. */
export function buildTree(root: ParsedNode): { tree: Tree; diagnostics: Diagnostic[]; fatal: boolean } {
  const anchors = new Map<string, Tree>();
  const diagnostics: Diagnostic[] = [];
  let fatal = false;
  const fail = (offset: number, message: string): Tree => {
    diagnostics.push({ offset, message });
    fatal = true;
    return { offset, size: 1, entries: new Map() };
  };

  function scalar({ value, source, type, tag, range: [offset] }: Scalar.Parsed): Tree {
    if (typeof value === 'bigint' && /^[-+]?0\d/.test(source)) {
      const message =
        'YAML readers disagree about a number with a leading zero; drop the zero, or put the value in quotes';
      diagnostics.push({ offset, message });
    }
    return { offset, size: 1, scalar: value, isPlain: type === 'PLAIN' && !tag };
  }

  function mapping(node: YAMLMap.Parsed): Tree {
    const own = new Map<string, Tree>();
    const merged = new Map<string, Tree>();
    for (const { key, value } of node.items) {
      const [offset] = key.range;
      if (!isScalar(key)) {
        fail(offset, 'a key must be plain text; put a value that starts with "{{" in quotes');
        continue;
      }
      const child = value ? build(value) : { offset, size: 1, scalar: null };
      if (key.source === '<<' && key.type === 'PLAIN') {
        for (const source of child.items ?? [child]) {
          if (!source.entries) fail(offset, '"<<" must merge a mapping or a list of mappings');
          for (const [name, entry] of source.entries ?? []) {
            if (!merged.has(name))
              merged.set(name, {
                ...entry,
                aliasOffset: child.aliasOffset ?? source.aliasOffset ?? entry.aliasOffset,
              });
          }
        }
      } else if (own.has(key.source)) {
        const message = `the key "${showKey(key.source)}" appears twice in this mapping; remove one`;
        diagnostics.push({ offset, message });
      } else {
        own.set(key.source, child.aliasOffset === undefined ? { ...child, offset } : child);
      }
    }
    const entries = new Map([...merged, ...own]);
    return { offset: node.range[0], size: sizeOf(entries.values()), entries };
  }

  function build(node: ParsedNode): Tree {
    const [offset] = node.range;
    if (isAlias(node)) {
      const target = anchors.get(node.source);
      if (target) return { ...target, aliasOffset: offset };
      const message =
        'this alias names no anchor that ends above it; if "*" starts a value, put it in quotes';
      return fail(offset, message);
    }
    // An anchor is undefined while its own node is being built, which rules out cycles.
    if (node.anchor) anchors.delete(node.anchor);
    let tree: Tree;
    if (isMap(node)) tree = mapping(node);
    else if (isSeq(node)) {
      const items = node.items.map(build);
      tree = { offset, size: sizeOf(items), items };
    } else tree = scalar(node);
    if (node.anchor) anchors.set(node.anchor, tree);
    return tree;
  }

  const tree = build(root);
  if (tree.size > 2_000_000) fail(tree.offset, 'the aliases expand to more than two million values');
  return { tree, diagnostics, fatal };
}

/** The source position of the value at a path or, if the value is missing, of its nearest parent. */
export function locate(root: Tree, path: Path): Pick<Tree, 'offset' | 'aliasOffset'> {
  let tree = root;
  let aliasOffset: number | undefined;
  for (const key of path) {
    const child = tree.entries?.get(String(key)) ?? tree.items?.[Number(key)];
    if (!child) break;
    tree = child;
    aliasOffset ??= child.aliasOffset;
  }
  return { offset: tree.offset, aliasOffset };
}
