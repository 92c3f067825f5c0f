import { ProtocolError, ProtocolErrorCode, SUBSCRIPTION_ID_META_KEY } from '@modelcontextprotocol/server';
import { isObject } from '../common/json.js';
import { logAndIgnore } from '../common/time.js';
import type { Job } from '../jobs/job.js';
import { isFinal } from '../jobs/status.js';
import { resultUri } from '../tools/replies/render.js';
import type { Access } from '../tools/service.js';
import { rethrow } from './errors.js';
import { JobSubscriptions } from './job-subscriptions.js';
import { jobsAt } from './resources.js';
import { isCancelled } from './tasks/task.js';
import { declaresTasks, detailedTask, tasksRequired } from './tasks/v2026.js';
import type { Send, Subscribe } from './transport/endpoint.js';

const MAX_JOBS = 1000;
const RETRY_MS = 1000;

function names(filter: Record<string, unknown>, key: string): string[] {
  const value = filter[key] ?? [];
  if (Array.isArray(value) && value.length <= MAX_JOBS && value.every((item) => typeof item === 'string')) {
    return [...new Set(value)];
  }
  throw new ProtocolError(
    ProtocolErrorCode.InvalidParams,
    `${key} must be a list of at most ${MAX_JOBS} strings.`,
  );
}

const orNone = (list: string[]): string[] | undefined => (list.length > 0 ? list : undefined);
const filterOf = (params: unknown): Record<string, unknown> =>
  isObject(params) && isObject(params.notifications) ? params.notifications : {};

/** Push in protocol 2026-07-28. A job that is not the caller's is left out, like one that does not exist. */
export function subscriber(access: Access): Subscribe {
  return async (request, acknowledgement) => {
    const asked = filterOf(request.params);
    if (asked.taskIds !== undefined && !declaresTasks(request.params?._meta)) throw tasksRequired();
    const [ids, uris] = [names(asked, 'taskIds'), names(asked, 'resourceSubscriptions')];
    const [tasks = [], resources = []] = access.registry.notifications
      ? await Promise.all([access.jobs.find(ids, access.caller.name), jobsAt(uris, access)]).catch(rethrow)
      : [];
    const notifications = {
      ...filterOf(acknowledgement.params),
      taskIds: orNone(tasks.map((job) => job.token)),
      resourceSubscriptions: orNone(resources.map(resultUri)),
    };

    function start(send: Send): () => void {
      const follows = new JobSubscriptions(access.jobs);
      let open = true;
      const notify = async (
        method: string,
        params: { _meta?: object; [field: string]: unknown },
      ): Promise<void> => {
        const _meta = { ...params._meta, [SUBSCRIPTION_ID_META_KEY]: request.id };
        if (open) await send({ jsonrpc: '2.0', method, params: { ...params, _meta } });
      };
      // Tasks carry their results, so they go one at a time. A client that lags gets each one's latest state.
      const untold = new Map<string, Job>();
      let telling = false;
      async function tellAll(): Promise<void> {
        telling = true;
        for (const [token, job] of untold) {
          if (!open) return;
          untold.delete(token);
          await detailedTask(job, access).then(
            (task) => notify('notifications/tasks', task),
            // A long result is read from the backend, and no later change would make up for a failed read.
            (error: unknown) => logAndIgnore(error) ?? setTimeout(tellTask, RETRY_MS, job).unref(),
          );
        }
        telling = false;
      }
      function tellTask(job: Job): boolean {
        untold.set(job.token, job);
        if (!telling) void tellAll();
        return !isCancelled(job);
      }
      const tellResource = (job: Job): void =>
        void notify('notifications/resources/updated', { uri: resultUri(job) });

      for (const job of tasks) if (tellTask(job)) follows.add(job.token, job, tellTask);
      for (const job of resources) {
        if (isFinal(job.status)) tellResource(job);
        follows.add(resultUri(job), job, tellResource);
      }
      return () => {
        open = false;
        follows.close();
      };
    }

    return {
      acknowledgement: { ...acknowledgement, params: { ...acknowledgement.params, notifications } },
      toolsListChanged: filterOf(acknowledgement.params).toolsListChanged === true,
      empty: !Object.values(notifications).some(Boolean),
      start,
    };
  };
}
