import type { Json } from '../../common/json.js';
import type { ChildTask, ResultHandle } from '../../jobs/observation.js';
import { isRandomUuid, MAX_STEPS, type WorkflowShape } from '../../jobs/workflow.js';

const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/;

/** An `AsyncResult` or a `GroupResult`, which Celery stores as `[[id, parent], members]`. */
interface ResultNode {
  id: string;
  parent: ResultNode | undefined;
  members: ResultNode[] | undefined;
}

function parseResult(value: Json | undefined): ResultNode | undefined {
  if (!Array.isArray(value) || value.length !== 2) return undefined;
  const [head, list] = value;
  if (!Array.isArray(head) || head.length !== 2 || (list !== null && !Array.isArray(list))) return undefined;
  const [id, before] = head;
  if (typeof id !== 'string' || id.length < 8 || id.length > 255) return undefined;
  const [parent, members] = [parseResult(before), list?.map(parseResult)];
  if ((before !== null && !parent) || members?.includes(undefined)) return undefined;
  return { id, parent, members: members as ResultNode[] | undefined };
}

function idsIn({ id, parent, members = [] }: ResultNode): string[] {
  return [id, ...(parent ? idsIn(parent) : []), ...members.flatMap(idsIn)];
}

/** Each member of a group also names the step before the group as its parent, so visited steps are skipped. */
function shapeOf(node: ResultNode, ids: Set<string>, groups: Set<string>): WorkflowShape[] {
  const isVisited = (): boolean => ids.has(node.id) || groups.has(node.id);
  if (isVisited()) return [];
  const before = node.parent ? shapeOf(node.parent, ids, groups) : [];
  if (isVisited()) return before;
  (node.members ? groups : ids).add(node.id);
  if (!node.members) return [...before, {}];
  const members = node.members
    .map((member) => shapeOf(member, ids, groups))
    .filter((links) => links.length > 0);
  const group = members.map((chain) => (chain.length === 1 ? chain[0]! : { chain }));
  const plain = group.length > 0 && group.every((member) => Object.keys(member).length === 0);
  return [...before, { group: plain ? [{ count: group.length }] : group }];
}

function tasksOf(node: ResultNode): ChildTask['tasks'] {
  const ids = new Set<string>();
  const shape = { chain: shapeOf(node, ids, new Set()) };
  return { shape, ids: [...ids] };
}

const parseChildren = (children: Json[]): ResultNode[] =>
  children.flatMap((child) => parseResult(child) ?? []);

/** The `children` of a stored state. Undefined if the result backend does not record them. */
export function readChildren(children: Json | undefined): ChildTask[] | undefined {
  if (!Array.isArray(children)) return undefined;
  const nodes = parseChildren(children);
  return nodes.length === children.length
    ? nodes.map((node) => ({ id: node.id, tasks: tasksOf(node) }))
    : undefined;
}

/**
 * If a return value is an `AsyncResult` or a `GroupResult`, the tasks that it refers to. `children` lists the
 * tasks that this task published. Their ids were generated while it ran, so a value that holds one cannot be an
 * echoed argument.
 */
export function readHandle(value: Json, children: Json | undefined): ResultHandle | undefined {
  const published = Array.isArray(children) ? parseChildren(children) : [];
  const node = typeof value === 'string' ? published.find(({ id }) => id === value) : parseResult(value);
  if (!node) return undefined;
  const publishedIds = new Set(published.flatMap(idsIn));
  const named = idsIn(node);
  const empty = named.length === 1 && node.members !== undefined;
  if (!empty && !named.some((id) => publishedIds.has(id))) {
    if (!UUID.test(node.id)) return undefined;
    return { doubt: 'the result backend does not show that this job started them' };
  }
  if (!named.every(isRandomUuid)) return { doubt: 'their ids are not the random ones that Celery makes' };
  const started = tasksOf(node);
  return started.ids.length < MAX_STEPS ? { started } : { doubt: `they are more than ${MAX_STEPS - 1}` };
}
