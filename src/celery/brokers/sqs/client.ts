import { once } from 'node:events';
import type { SQSClient } from '@aws-sdk/client-sqs';
import { BackendError } from '../../../common/errors.js';
import type { Account } from './account.js';
import { translateError } from './errors.js';
import type * as Sdk from './sdk.js';

/** This keeps a call under five seconds. */
const REQUEST_TIMEOUT_MS = 4000;
const CONNECT_TIMEOUT_MS = 3000;
/** Idle connections are closed before the network can drop them unnoticed, which would make a publish uncertain. */
const AGENT = { keepAlive: true, timeout: 15_000 };
const DEFAULT_REGION = 'us-east-1';

export interface Request {
  sdk: typeof Sdk;
  client: SQSClient;
  options: { abortSignal: AbortSignal };
  /** Call this when a SendMessage request reaches the network. Any later failure may hide a success. */
  markSent(this: void): void;
}

async function connect({ role, ...account }: Account): Promise<Pick<Request, 'sdk' | 'client'>> {
  const sdk = await import('./sdk.js');
  // By default the SDK would fall back on the machine's own region, which kombu does not.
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
    // Retrying SendMessage could queue the job twice.
    maxAttempts: 1,
    useQueueUrlAsEndpoint: false,
    requestHandler: { connectionTimeout: CONNECT_TIMEOUT_MS, httpAgent: AGENT, httpsAgent: AGENT },
  });
  return { sdk, client };
}

/** The SDK's client for one account, with a timeout on each request. It throws the bridge's errors. */
export class Client {
  private connected: ReturnType<typeof connect> | undefined;
  private readonly inFlight = new Set<AbortController>();
  private closed = false;

  constructor(private readonly account: Account) {}

  /** `waitMs` is the duration of a long poll, and extends the timeout. */
  async run<T>(queue: string, work: (request: Request) => Promise<T>, waitMs = 0): Promise<T> {
    this.connected ??= connect(this.account);
    const connection = await this.connected;
    if (this.closed) throw new BackendError('The bridge is shutting down.');
    const stop = new AbortController();
    const timer = setTimeout(() => stop.abort(), REQUEST_TIMEOUT_MS + waitMs);
    // The SDK's credential lookup ignores the signal, though the request after it does not.
    const stopped = once(stop.signal, 'abort').then(() => Promise.reject(new Error('aborted')));
    let sent = false;
    const markSent = (): void => {
      sent = true;
    };
    this.inFlight.add(stop);
    try {
      const request = { ...connection, options: { abortSignal: stop.signal }, markSent };
      return await Promise.race([stopped, work(request)]);
    } catch (error) {
      const cause = stop.signal.aborted ? new Error('it does not answer.') : error;
      throw translateError(cause, `"${queue}" in ${await connection.client.config.region()}`, sent);
    } finally {
      clearTimeout(timer);
      this.inFlight.delete(stop);
    }
  }

  async close(): Promise<void> {
    this.closed = true;
    for (const request of this.inFlight) request.abort();
    (await this.connected)?.client.destroy();
  }
}
