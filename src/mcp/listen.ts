/*
 * `subscriptions/listen` of protocol 2026-07-28. The SDK validates the request and writes the acknowledgement, but it
 * ignores task ids and does not know who owns a resource. Both transports pass its acknowledgement through here.
 */
import {
  ProtocolError,
  ProtocolErrorCode,
  SUBSCRIPTION_ID_META_KEY,
  type JSONRPCNotification,
  type JSONRPCRequest,
} from '@modelcontextprotocol/server';
import { isObject } from '../common/json.js';
import { logAndIgnore } from '../common/time.js';
import type { Job } from '../jobs/job.js';
import { isFinal } from '../jobs/status.js';
import { resultUri } from '../tools/replies/render.js';
import type { ClientContext, Send } from './client-context.js';
import { rethrow } from './errors.js';
import { JobSubscriptions } from './job-subscriptions.js';
import { jobsAt } from './resources.js';
import { isCancelled } from './tasks/task.js';
import { declaresTasks, detailedTask, tasksRequired } from './tasks/v2026.js';

export const LISTEN = 'subscriptions/listen';
export const ACKNOWLEDGED = 'notifications/subscriptions/acknowledged';
const MAX_JOBS = 1000;
const RESULT_READ_RETRY_MS = 1000;

interface Subscription {
  /** The acknowledgement to send in place of the SDK's. */
  acknowledgement: JSONRPCNotification;
  toolsListChanged: boolean;
  /** No part of the request was accepted, so no notification will be sent. */
  empty: boolean;
  /** Sends the jobs' current states, and then each change. Returns a function that unsubscribes. */
  start(send: Send): () => void;
}

function stringList(filter: Record<string, unknown>, key: string): string[] {
  const value = filter[key] ?? [];
  if (Array.isArray(value) && value.length <= MAX_JOBS && value.every((item) => typeof item === 'string')) {
    return [...new Set(value)];
  }
  throw new ProtocolError(
    ProtocolErrorCode.InvalidParams,
    `${key} must be a list of at most ${MAX_JOBS} strings.`,
  );
}

const omitIfEmpty = (list: string[]): string[] | undefined => (list.length > 0 ? list : undefined);
const filterOf = (params: unknown): Record<string, unknown> =>
  isObject(params) && isObject(params.notifications) ? params.notifications : {};

/**
 * Another caller's job is left out of the subscription, like a job that does not exist.
 * @throws ProtocolError, to be sent as the response to the request.
 */
export async function openSubscription(
  client: ClientContext,
  request: JSONRPCRequest,
  acknowledgement: JSONRPCNotification,
): Promise<Subscription> {
  const filter = filterOf(request.params);
  if (filter.taskIds !== undefined && !declaresTasks(request.params?._meta)) throw tasksRequired();
  const [ids, uris] = [stringList(filter, 'taskIds'), stringList(filter, 'resourceSubscriptions')];
  const [tasks = [], resources = []] = client.registry.notifications
    ? await Promise.all([client.jobs.find(ids, client.caller.name), jobsAt(uris, client)]).catch(rethrow)
    : [];
  const notifications = {
    ...filterOf(acknowledgement.params),
    taskIds: omitIfEmpty(tasks.map((job) => job.token)),
    resourceSubscriptions: omitIfEmpty(resources.map(resultUri)),
  };

  function start(send: Send): () => void {
    const subscriptions = new JobSubscriptions(client.jobs);
    let open = true;
    async function notify(method: string, params: { _meta?: object; [key: string]: unknown }): Promise<void> {
      const _meta = { ...params._meta, [SUBSCRIPTION_ID_META_KEY]: request.id };
      if (open) await send({ jsonrpc: '2.0', method, params: { ...params, _meta } });
    }
    // A task's notification carries its result, so they are sent one at a time. A slow client gets only the latest.
    const unsent = new Map<string, Job>();
    let flushing = false;
    async function flush(): Promise<void> {
      flushing = true;
      for (const [token, job] of unsent) {
        if (!open) return;
        unsent.delete(token);
        await detailedTask(job, client).then(
          (task) => notify('notifications/tasks', task),
          // A long result is read from the result backend. If that fails, no later change would deliver it.
          (error: unknown) =>
            logAndIgnore(error) ?? setTimeout(notifyTask, RESULT_READ_RETRY_MS, job).unref(),
        );
      }
      flushing = false;
    }
    function notifyTask(job: Job): boolean {
      unsent.set(job.token, job);
      if (!flushing) void flush();
      return !isCancelled(job);
    }
    const notifyResource = (job: Job): void =>
      void notify('notifications/resources/updated', { uri: resultUri(job) });

    for (const job of tasks) if (notifyTask(job)) subscriptions.add(job.token, job, notifyTask);
    for (const job of resources) {
      if (isFinal(job.status)) notifyResource(job);
      subscriptions.add(resultUri(job), job, notifyResource);
    }
    return () => {
      open = false;
      subscriptions.close();
    };
  }

  return {
    acknowledgement: { ...acknowledgement, params: { ...acknowledgement.params, notifications } },
    toolsListChanged: filterOf(acknowledgement.params).toolsListChanged === true,
    empty: !Object.values(notifications).some(Boolean),
    start,
  };
}
