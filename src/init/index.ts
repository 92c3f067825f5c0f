import { existsSync, writeFileSync } from 'node:fs';
import { parse } from 'yaml';
import type { CelerySettings } from '../celery/settings.js';
import { McpCeleryError, messageOf, tryOrUndefined } from '../common/errors.js';
import { matchesGlob } from '../common/glob.js';
import { isObject } from '../common/json.js';
import type { Manifest } from '../manifest/types.js';
import { readText } from '../manifest/yaml/text.js';
import { loadManifest } from '../server/options.js';
import { withBases } from './advice/bases.js';
import { withBatches } from './advice/batches.js';
import type { Draft, DraftTask } from './draft.js';
import { findDrift, type Drift } from './check/drift.js';
import { withFollowAdvice } from './advice/follow.js';
import { draftFromApp } from './from-app.js';
import { draftFromWorkers } from './from-workers.js';
import { withDefaultMarkers } from './advice/markers.js';
import { withFlags } from './review/flags.js';
import { withRisks } from './review/risks.js';
import { summary } from './review/summary.js';
import { withTracking } from './advice/tracking.js';
import { writeManifest } from './write.js';

export interface InitOptions {
  source: { app: string; python?: string } | { workers: CelerySettings };
  output: string;
  force?: boolean;
  include?: string[];
  exclude?: string[];
  /** Returns the names of the tasks to enable. Default: all. */
  choose?: (tasks: DraftTask[]) => string[] | Promise<string[]>;
}

function filterTasks(draft: Draft, { include = [], exclude = [] }: InitOptions): Draft {
  const matches = (globs: string[], task: string): boolean => globs.some((glob) => matchesGlob(glob, task));
  const wanted = ({ task }: { task: string }): boolean =>
    (include.length === 0 || matches(include, task)) && !matches(exclude, task);
  const chosen = { ...draft, tasks: draft.tasks.filter(wanted), skipped: draft.skipped.filter(wanted) };
  if (chosen.tasks.length > 0) return chosen;
  const reasons = chosen.skipped.map(({ task, reason }) => `\n  ${task}: ${reason}`).join('');
  const names = draft.tasks
    .slice(0, 5)
    .map(({ task }) => task)
    .join(', ');
  throw new McpCeleryError(
    names
      ? `No task is left after --include and --exclude. They match whole task names, such as ${names}.${reasons}`
      : `There is no task that can be exposed.${reasons}`,
  );
}

/** Writes a manifest, and returns the lines of its summary. */
export async function init(options: InitOptions): Promise<string[]> {
  const { source, output, force } = options;
  if (!force && existsSync(output)) {
    throw new McpCeleryError(
      `${output} exists. Pass --force to overwrite it, --output to write another, or --check to compare it.`,
    );
  }
  const found =
    'app' in source
      ? withDefaultMarkers(draftFromApp(source.app, source.python, { schedule: true }))
      : await draftFromWorkers(source.workers);
  const all = withFlags(
    withRisks(withFollowAdvice(withBases(filterTasks(withTracking(withBatches(found)), options)))),
  );
  const chosen = await options.choose?.(all.tasks);
  const draft = {
    ...all,
    tasks: all.tasks.map((it) => ({ ...it, disabled: chosen && !chosen.includes(it.task) })),
  };
  const written = writeManifest(draft, output.endsWith('.json') ? 'json' : 'yaml');
  try {
    writeFileSync(output, written.text, { flag: force ? 'w' : 'wx' });
  } catch (error) {
    throw new McpCeleryError(`${output} cannot be written: ${messageOf(error)}`);
  }
  return summary(written, draft, output);
}

/** Variables are not expanded, so that this works in a CI that has none of the secrets. */
function manifestIn(file: string): Manifest {
  const text = readText(file);
  // The parser's message may quote a password. `loadManifest` below throws a safe one.
  const manifest = tryOrUndefined((): unknown =>
    parse(text, { merge: true, maxAliasCount: -1, logLevel: 'error' }),
  );
  if (isObject(manifest) && isObject(manifest.tools)) return manifest as unknown as Manifest;
  loadManifest(file);
  throw new McpCeleryError(`${file} has no tools.`);
}

export function check(file: string, app: string, python?: string): Drift {
  const { tools, callback } = manifestIn(file);
  return findDrift(tools, withBatches(draftFromApp(app, python)), callback);
}
