import { once } from 'node:events';
import type * as Aws from '@aws-sdk/client-sqs';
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

export type Input = Aws.ServiceInputTypes;
export type Output = Aws.ServiceOutputTypes;
type Command<I extends Input, O extends Output> = Aws.$Command<
  I,
  O,
  Aws.SQSClientResolvedConfig,
  Input,
  Output
>;
/** A function, since the SDK is loaded only for the first request. */
export type BuildCommand<I extends Input, O extends Output> = (sdk: typeof Sdk) => Command<I, O>;

async function connect({ role, ...account }: Account): Promise<{ sdk: typeof Sdk; client: Aws.SQSClient }> {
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
  async send<I extends Input, O extends Output>(
    queue: string,
    build: BuildCommand<I, O>,
    waitMs = 0,
  ): Promise<O> {
    this.connected ??= connect(this.account);
    const { sdk, client } = await this.connected;
    if (this.closed) throw new BackendError('The bridge is shutting down.');
    const stop = new AbortController();
    const timer = setTimeout(() => stop.abort(), REQUEST_TIMEOUT_MS + waitMs);
    // The SDK's credential lookup ignores the signal, though the request after it does not.
    const stopped = once(stop.signal, 'abort').then(() => Promise.reject(new Error('aborted')));
    let sent = false;
    this.inFlight.add(stop);
    try {
      const command = build(sdk);
      // This middleware runs just before the signed request reaches the network. Any later failure may hide a success.
      command.middlewareStack.add(
        (next) => (args) => {
          sent = command instanceof sdk.SendMessageCommand;
          return next(args);
        },
        { step: 'deserialize' },
      );
      return await Promise.race([stopped, client.send(command, { abortSignal: stop.signal })]);
    } catch (error) {
      const cause = stop.signal.aborted ? new Error('it does not answer.') : error;
      throw translateError(cause, `"${queue}" in ${await client.config.region()}`, sent);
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
