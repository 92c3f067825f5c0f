import { ResourceNotFoundError, type Server } from '@modelcontextprotocol/server';
import { stringifyJson } from '../common/json.js';
import type { Job } from '../jobs/job.js';
import { isFinal } from '../jobs/status.js';
import { withExplanation } from '../tools/long-poll.js';
import { outcomeReply, resultUri } from '../tools/replies/render.js';
import type { ClientContext } from './client-context.js';
import { rethrow } from './errors.js';
import type { JobSubscriptions } from './job-subscriptions.js';

const TEMPLATE = {
  uriTemplate: 'mcp://results/{tool}/{task_id}',
  name: 'job_result',
  description: "A job's status and, once it has completed, its whole result.",
  mimeType: 'application/json',
};

/** The caller's jobs that these URIs name. */
export async function jobsAt(uris: string[], { jobs, caller }: ClientContext): Promise<Job[]> {
  const wanted = new Set(uris);
  const found = await jobs.find(
    [...wanted].map((uri) => uri.slice(uri.lastIndexOf('/') + 1)),
    caller.name,
  );
  return found.filter((job) => wanted.delete(resultUri(job)));
}

export function serveResources(
  server: Server,
  client: ClientContext,
  subscriptions: JobSubscriptions,
  subscribe: boolean,
): void {
  server.registerCapabilities({ resources: { subscribe } });

  async function jobAt(uri: string): Promise<Job> {
    const [job] = await jobsAt([uri], client).catch(rethrow);
    if (!job) throw new ResourceNotFoundError(uri);
    return job;
  }

  // Hosts show listed resources to users, for whom a list of every job would be noise.
  server.setRequestHandler('resources/list', () => ({ resources: [] }));
  server.setRequestHandler('resources/templates/list', () => ({ resourceTemplates: [TEMPLATE] }));
  server.setRequestHandler('resources/read', async ({ params: { uri } }) => {
    const reply = await outcomeReply(
      await withExplanation(await jobAt(uri), client),
      { ...client, maxResultChars: Infinity },
      undefined,
    ).catch(rethrow);
    return { contents: [{ uri, mimeType: TEMPLATE.mimeType, text: stringifyJson(reply) }] };
  });

  if (!subscribe) return;
  server.setRequestHandler('resources/subscribe', async ({ params: { uri } }, { mcpReq }) => {
    const job = await jobAt(uri);
    const notify = (): void =>
      void mcpReq.notify({ method: 'notifications/resources/updated', params: { uri } }).catch(() => {});
    if (isFinal(job.status)) notify();
    subscriptions.add(uri, job, notify);
    return {};
  });
  server.setRequestHandler('resources/unsubscribe', ({ params: { uri } }) => {
    subscriptions.remove(uri);
    return {};
  });
}
