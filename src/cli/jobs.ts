import { hostname, userInfo } from 'node:os';
import { Command, InvalidArgumentError, Option } from 'commander';
import { stringifyJson } from '../common/json.js';
import { logPlainly } from '../common/log.js';
import { escapeInvisible } from '../common/visible.js';
import { AsyncToolServer, TaskStatus } from '../index.js';
import type { OperatorService, Query } from '../tools/operator/service.js';
import type { JobView } from '../tools/operator/view.js';
import { jobDetails, jobTable } from './job-text.js';

interface Flags {
  manifest: string;
  json?: boolean;
  reason?: string;
}

function operator(): string {
  try {
    return `${userInfo().username}@${hostname()}`;
  } catch {
    // In a container a user may have no name.
    return `uid ${process.getuid?.()}@${hostname()}`;
  }
}

async function print<T>(
  { manifest, json }: Flags,
  work: (desk: OperatorService) => Promise<T>,
  text: (value: T) => string,
): Promise<void> {
  logPlainly();
  const value = await AsyncToolServer.fromManifest(manifest).operate(work);
  const shown = json
    ? escapeInvisible(stringifyJson(value, process.stdout.isTTY ? 2 : undefined), { multiline: true })
    : text(value);
  process.stdout.write(`${shown}\n`);
}

async function listed(
  desk: OperatorService,
  query: Query,
): Promise<{ jobs: JobView[]; next_cursor?: string }> {
  const jobs: JobView[] = [];
  let { cursor } = query;
  do {
    const page = await desk.list({ ...query, cursor, limit: query.limit - jobs.length });
    jobs.push(...page.jobs);
    cursor = page.next;
  } while (cursor !== undefined && jobs.length < query.limit);
  return { jobs, next_cursor: cursor };
}

function status(text: string): TaskStatus {
  const known = Object.values(TaskStatus).find((it) => it === text.toUpperCase());
  if (!known)
    throw new InvalidArgumentError(
      `Give one of ${Object.keys(TaskStatus).join(', ')}. For requests, use --waiting.`,
    );
  return known;
}

function count(text: string): number {
  if (!/^[1-9]\d{0,3}$/.test(text)) throw new InvalidArgumentError('Give a whole number from 1 to 9999.');
  return Number(text);
}

function action(
  name: string,
  description: string,
  act: (desk: OperatorService, token: string, flags: Flags) => Promise<JobView>,
): Command {
  return new Command(name)
    .description(description)
    .argument('<token>', "the job's token")
    .action((token: string, _own, command: Command) => {
      const flags = command.optsWithGlobals<Flags>();
      return print(flags, (desk) => act(desk, token, flags), jobDetails);
    });
}

export function jobsCommand(): Command {
  const reason = (): Option =>
    new Option('--reason <text>', 'why, for the record; the agent is told that of a denial');
  const list = new Command('list')
    .description('list jobs, newest first')
    .option('--tool <name>', 'only those of this tool')
    .option('--status <status>', 'only those with this status', status)
    .option('--caller <name>', 'only those of this caller')
    .option('--waiting', 'only the requests that wait for approval')
    .option('--limit <count>', 'at most this many', count, 50)
    .option('--cursor <cursor>', 'go on from where an earlier list ended')
    .action((query: Query, command: Command) =>
      print(
        command.optsWithGlobals<Flags>(),
        (desk) => listed(desk, query),
        ({ jobs, next_cursor: next }) =>
          jobTable(jobs) + (next ? `\nThere may be more: --cursor ${next}` : ''),
      ),
    );
  return new Command('jobs')
    .description('list, show, cancel, approve and deny the jobs of all callers')
    .option('--manifest <file>', 'the manifest, in YAML or JSON', 'tasks.yaml')
    .option('--json', 'print JSON')
    .addCommand(list)
    .addCommand(
      action('show', 'show a job, with its timeline and outcome', (desk, token) => desk.show(token)),
    )
    .addCommand(action('cancel', 'cancel a job', (desk, token) => desk.cancel(token, operator())))
    .addCommand(
      action('approve', 'send a job that waits for approval', (desk, token, flags) =>
        desk.approve(token, operator(), flags.reason),
      ).addOption(reason()),
    )
    .addCommand(
      action('deny', 'refuse a job that waits for approval', (desk, token, flags) =>
        desk.deny(token, operator(), flags.reason),
      ).addOption(reason()),
    );
}
