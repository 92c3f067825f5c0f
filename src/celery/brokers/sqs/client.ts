import { once } from 'node:events';
import type { SQSClient } from '@aws-sdk/client-sqs';
import { BackendError } from '../../../common/errors.js';
import type { Account } from './account.js';
import { translateError } from './errors.js';
import type * as Sdk from './sdk.js';

/** This keeps a call under five seconds. */
const ANSWER_MS = 4000;
const CONNECT_MS = 3000;
/** Idle connections are closed before the network can drop them unnoticed, which would leave a send in doubt. */
const AGENT = { keepAlive: true, timeout: 15_000 };
const DEFAULT_REGION = 'us-east-1';

export interface Request {
  sdk: typeof Sdk;
  client: SQSClient;
  options: { abortSignal: AbortSignal };
  /** To be called when a send is given to the network. Any failure from then on may hide a success. */
  markSent(this: void): void;
}

async function connect({ role, ...account }: Account): Promise<Pick<Request, 'sdk' | 'client'>> {
  const sdk = await import('./sdk.js');
  // Left to itself the SDK would fall back on the machine's own region, which kombu does not.
  const regions = { ...sdk.NODE_REGION_CONFIG_OPTIONS, default: DEFAULT_REGION };
  const region = account.region ?? (await sdk.loadConfig(regions, sdk.NODE_REGION_CONFIG_FILE_OPTIONS)());
  const client = new sdk.SQSClient({
    ...account,
    ...(role && {
      credentials: sdk.fromTemporaryCredentials({
        params: { ...role, RoleSessionName: 'mcp-celery' },
        clientConfig: { region },
      }),
    }),
    region,
    // A second attempt at a send could queue the job twice.
    maxAttempts: 1,
    useQueueUrlAsEndpoint: false,
    requestHandler: { connectionTimeout: CONNECT_MS, httpAgent: AGENT, httpsAgent: AGENT },
  });
  return { sdk, client };
}

/** The SDK's client for one account, with a deadline on each request, and errors of our own. */
export class Client {
  private connected: ReturnType<typeof connect> | undefined;
  private readonly open = new Set<AbortController>();
  private closed = false;

  constructor(private readonly account: Account) {}

  /** `waitMs` is how long SQS has been asked to hold the request. */
  async run<T>(queue: string, work: (request: Request) => Promise<T>, waitMs = 0): Promise<T> {
    const connection = await (this.connected ??= connect(this.account));
    if (this.closed) throw new BackendError('The bridge is shutting down.');
    const stop = new AbortController();
    const timer = setTimeout(() => stop.abort(), ANSWER_MS + waitMs);
    // The search for credentials does not heed the signal, though the request that follows it does.
    const stopped = once(stop.signal, 'abort').then(() => Promise.reject(new Error('aborted')));
    let underWay = false;
    this.open.add(stop);
    try {
      const leaving = (): void => void (underWay = true);
      return await Promise.race([
        stopped,
        work({ ...connection, options: { abortSignal: stop.signal }, markSent: leaving }),
      ]);
    } catch (error) {
      const cause = stop.signal.aborted ? new Error('it does not answer.') : error;
      throw translateError(cause, `"${queue}" in ${await connection.client.config.region()}`, underWay);
    } finally {
      clearTimeout(timer);
      this.open.delete(stop);
    }
  }

  async close(): Promise<void> {
    this.closed = true;
    for (const request of this.open) request.abort();
    (await this.connected)?.client.destroy();
  }
}
