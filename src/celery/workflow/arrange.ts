import type { Step, Chain } from './expand.js';

/**
 * A chain in the few forms that all Celery versions run alike: a chord's body is one task, a chord's member ends
 * in one task, and a group without a body comes only at the end.
 */
export type Canvas = (Step | Group)[];
export interface Group {
  members: Canvas[];
  body?: Step;
}

/** The step whose route and headers a helper step borrows. */
type Neighbour = Pick<Step, 'tool' | 'headers'>;

export const isStep = (link: Chain[number] | Canvas[number]): link is Step => !('members' in link);

/** A hidden step that runs `celery.accumulate`, which every worker has and which returns its argument. */
function accumulateStep(neighbour: Neighbour, value?: []): Step {
  const { headers, tool } = neighbour;
  return {
    // The tool keeps the neighbour's task name, by which it is routed. `taskOf` gives the name that is published.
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

function firstStep(links: Chain): Step | undefined {
  for (const link of links) {
    const step = isStep(link) ? link : firstStep(link.members.flat());
    if (step) return step;
  }
  return undefined;
}

function toCanvas(given: Chain, inChord: boolean, fallback: Neighbour): Canvas {
  const neighbour = firstStep(given) ?? fallback;
  // Celery skips an empty group in a chain, and the next step would get the wrong value.
  const links = given.map((link) =>
    isStep(link) || link.members.length > 0 ? link : accumulateStep(neighbour, []),
  );
  const canvas: Canvas = [];
  for (let index = 0; index < links.length; index++) {
    const [link, next] = [links[index]!, links[index + 1]];
    if (isStep(link)) {
      canvas.push(link);
      continue;
    }
    const needsBody = inChord || next !== undefined;
    const members = link.members.map((member) => toCanvas(member, needsBody, neighbour));
    if (next && isStep(next)) {
      canvas.push({ members, body: next });
      index++;
    } else
      canvas.push({ members, body: needsBody ? accumulateStep(firstStep([link]) ?? neighbour) : undefined });
  }
  return canvas;
}

/** Makes the first steps immutable, so that they ignore the result of the helper step that starts them. */
function withImmutableStart([first, ...rest]: Canvas): Canvas {
  if (!first) return [];
  return [
    isStep(first)
      ? { ...first, immutable: true }
      : { ...first, members: first.members.map(withImmutableStart) },
    ...rest,
  ];
}

/** The canvas begins with one task, so that one message starts all of it or none. */
export function arrange(links: Chain, fallback: Neighbour): [Step, ...Canvas] {
  const canvas = toCanvas(links, false, fallback);
  const [first, ...rest] = canvas;
  return first && isStep(first)
    ? [first, ...rest]
    : [accumulateStep(firstStep(links) ?? fallback, []), ...withImmutableStart(canvas)];
}
