import { createHash } from 'node:crypto';
import { SHARED_TOOLS } from '../tools/shared-tools.js';

const MAX_LENGTH = 40;

function suffixOf(task: string, parts: number): string {
  const words = task.split('.');
  // Nearly every Django task is in a module called "tasks", so that part does not distinguish them.
  const distinctive = words.filter((word, index) => word !== 'tasks' || index === words.length - 1);
  return distinctive
    .slice(-parts)
    .join('_')
    .replace(/[^\w-]/g, '_');
}

/** Names each tool by the shortest suffix of its task's name that is unique and safe for hosts. */
export function toolNames(tasks: string[]): Map<string, string> {
  const taken = new Set(SHARED_TOOLS.map(({ name }) => name));
  const names = new Map<string, string>();
  for (let parts = 1; parts <= 4; parts++) {
    const left = tasks.filter((task) => !names.has(task));
    const keys = left.map((task) => suffixOf(task, parts).toLowerCase());
    for (const [index, task] of left.entries()) {
      const key = keys[index]!;
      if (!key || key.length > MAX_LENGTH || taken.has(key) || keys.indexOf(key) !== keys.lastIndexOf(key))
        continue;
      names.set(task, suffixOf(task, parts));
      taken.add(key);
    }
  }
  for (const task of tasks.filter((it) => !names.has(it))) {
    const hash = createHash('sha256').update(task).digest('hex').slice(0, 6);
    names.set(task, `${suffixOf(task, 1).slice(0, MAX_LENGTH - 7)}_${hash}`);
  }
  return names;
}
