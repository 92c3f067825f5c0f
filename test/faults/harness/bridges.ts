import { startReplica } from '../../support/http.js';
import type { Reply } from '../../support/index.js';
import { sendRequest, cancelRequest, post, VERSIONS, type RequestContext } from './client.js';

/** Two replicas that can be killed and restarted. The first runs the build `firstCli` until its first restart. */
export async function startBridges(manifest: object, firstCli?: string) {
  const replicas = await Promise.all([startReplica(manifest, {}, firstCli), startReplica(manifest)]);
  /** The output of each replica that exited by itself. */
  const crashes: string[] = [];
  const slowest = { ms: 0, what: '' };
  let requests = 0;
  const nextContext = (): RequestContext => ({
    version: VERSIONS[++requests % 2]!,
    name: 'agent',
    id: requests,
  });

  return {
    manifest,
    replicas,
    crashes,
    slowest,

    /** Undefined if there was no answer. */
    async call(replica: number, name: string, args: Record<string, unknown>, context = nextContext()) {
      const began = Date.now();
      const result = await sendRequest(replicas[replica]!.url, context, 'tools/call', {
        name,
        arguments: args,
      });
      const wait = { short_wait: 1, long_wait: 20, deduplicated: 20 }[name] ?? Number(args.wait ?? 0);
      const ms = Date.now() - began - wait * 1000;
      if (ms > slowest.ms) Object.assign(slowest, { ms, what: `${name} ${JSON.stringify(result)}` });
      return result?.structuredContent as Reply | undefined;
    },

    cancelRequest: (replica: number, context: RequestContext) =>
      cancelRequest(replicas[replica]!.url, context),

    /** Gives the HTTP status, or 0 if there was no answer. */
    async decide(replica: number, operator: string, verb: string, token: string) {
      const url = replicas[replica]!.at(`/console/api/jobs/${token}/${verb}`);
      return (await post(url, { authorization: `Bearer ${operator}` }, {}))?.status ?? 0;
    },

    async toolNames(replica: number) {
      const result = await sendRequest(replicas[replica]!.url, nextContext(), 'tools/list', {});
      return result?.tools.map(({ name }) => name);
    },

    /** Ends a replica, runs `whileDown`, and starts a new process. */
    async replace(replica: number, how: 'kill' | 'stop' = 'kill', whileDown?: () => void) {
      if (!replicas[replica]!.alive()) crashes.push(replicas[replica]!.output().slice(-2000));
      await replicas[replica]![how]();
      whileDown?.();
      replicas[replica] = await startReplica(manifest);
    },

    /** Restarts the replicas that crashed, as a supervisor would. */
    async restartDead() {
      for (const [index, replica] of replicas.entries()) if (!replica.alive()) await this.replace(index);
    },
  };
}

export type Bridges = Awaited<ReturnType<typeof startBridges>>;
