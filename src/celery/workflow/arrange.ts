import type { AsyncToolDef } from '../../jobs/tool.js';
import type { Step, Chain } from './expand.js';

/**
 * A chain in the few forms that every Celery runs alike: a chord's body is one task, a chord's member ends in one
 * task, and a bare group stands only at the end.
 */
export type Canvas = (Step | Group)[];
export interface Group {
  members: Canvas[];
  body?: Step;
}

export const isStep = (link: Chain[number] | Canvas[number]): link is Step => !('members' in link);

/** Every worker has this task. It returns its argument. */
function relay(beside: Pick<Step, 'tool' | 'headers'>, value?: []): Step {
  const { headers, tool } = beside;
  return {
    // It goes where the task beside it would, and routes go by the name.
    tool: { ...tool, timeLimit: undefined, softTimeLimit: undefined },
    args: value ? [value] : [],
    kwargs: { index: 0 },
    headers,
    immutable: value !== undefined,
    size: 0,
    hidden: true,
  };
}

export function taskOf({ tool, hidden }: Step): string {
  return hidden ? 'celery.accumulate' : tool.task;
}

function firstCall(links: Chain): Step | undefined {
  for (const link of links) {
    const call = isStep(link) ? link : firstCall(link.members.flat());
    if (call) return call;
  }
  return undefined;
}

function arranged(given: Chain, inChord: boolean, fallback: Pick<Step, 'tool' | 'headers'>): Canvas {
  const beside = firstCall(given) ?? fallback;
  // Celery skips an empty group in a chain, and the next step would get the wrong value.
  const links = given.map((link) => (isStep(link) || link.members.length > 0 ? link : relay(beside, [])));
  const canvas: Canvas = [];
  for (let index = 0; index < links.length; index++) {
    const [link, next] = [links[index]!, links[index + 1]];
    if (isStep(link)) {
      canvas.push(link);
      continue;
    }
    const joined = inChord || next !== undefined;
    const members = link.members.map((member) => arranged(member, joined, beside));
    if (next && isStep(next)) index++;
    const body = next && isStep(next) ? next : joined ? relay(firstCall([link]) ?? beside) : undefined;
    canvas.push({ members, body });
  }
  return canvas;
}

/** Nothing comes before the first steps, whatever the task that sends them returns. */
function sealed([first, ...rest]: Canvas): Canvas {
  if (!first) return [];
  return [
    isStep(first) ? { ...first, immutable: true } : { ...first, members: first.members.map(sealed) },
    ...rest,
  ];
}

/** The canvas begins with one task, so that one message starts all of it or none. */
export function arrange(
  links: Chain,
  fallback: { tool: AsyncToolDef; headers: Step['headers'] },
): [Step, ...Canvas] {
  const canvas = arranged(links, false, fallback);
  const [first, ...rest] = canvas;
  return first && isStep(first)
    ? [first, ...rest]
    : [relay(firstCall(links) ?? fallback, []), ...sealed(canvas)];
}
