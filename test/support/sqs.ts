import { devNull } from 'node:os';
import { isolatedEnv } from '../../scripts/lib/env.js';
import { venvPython } from '../../scripts/lib/paths.js';
import { freePort } from '../../scripts/lib/port.js';
import { startProcess } from '../../scripts/lib/process.js';
import { currentScope } from './cleanup.js';

export type SqsServer = Awaited<ReturnType<typeof startSqs>>;

const REGION = 'us-east-1';

/** Gives every process that the test file starts from now on dummy credentials, and `endpoint` for all of AWS. */
function redirectAws(endpoint: string): void {
  for (const name of Object.keys(process.env)) if (name.startsWith('AWS_')) delete process.env[name];
  Object.assign(process.env, {
    AWS_ACCESS_KEY_ID: 'from-environment',
    AWS_SECRET_ACCESS_KEY: 'dummy',
    AWS_EC2_METADATA_DISABLED: 'true',
    AWS_ENDPOINT_URL: endpoint,
    AWS_CONFIG_FILE: devNull,
    AWS_SHARED_CREDENTIALS_FILE: devNull,
    BOTO_CONFIG: devNull,
    no_proxy: ['127.0.0.1', process.env.no_proxy].filter(Boolean).join(','),
  });
}

/** SQS on loopback, served by moto. A bare `sqs://` then leads to it, for bridges, commands and workers alike. */
export async function startSqs() {
  const port = await freePort();
  const endpoint = `http://127.0.0.1:${port}`;
  redirectAws(endpoint);
  const command = ['-m', 'moto.server', '--host', '127.0.0.1', '--port', String(port)];
  const server = startProcess(currentScope(), venvPython, command, { env: isolatedEnv() });
  await server.ready(() => server.output().includes('Running on'));

  async function request(action: string, input: object, region = REGION): Promise<any> {
    const response = await fetch(endpoint, {
      method: 'POST',
      headers: {
        'content-type': 'application/x-amz-json-1.0',
        'x-amz-target': `AmazonSQS.${action}`,
        authorization: `AWS4-HMAC-SHA256 Credential=test/20260101/${region}/sqs/aws4_request`,
      },
      body: JSON.stringify(input),
    });
    if (!response.ok) throw new Error(`${action} failed: ${await response.text()}`);
    return response.json();
  }
  const urlOf = (name: string) => `${endpoint}/123456789012/${name}`;
  const attributes = async (name: string, region?: string): Promise<Record<string, string>> =>
    (await request('GetQueueAttributes', { QueueUrl: urlOf(name), AttributeNames: ['All'] }, region))
      .Attributes;

  async function createQueue(name: string, given: object = {}, region?: string): Promise<string> {
    const Attributes = { ...(name.endsWith('.fifo') && { FifoQueue: 'true' }), ...given };
    return (await request('CreateQueue', { QueueName: name, Attributes }, region)).QueueUrl;
  }
  // moto loads its SQS with the first request, which can take longer than a bridge waits.
  await request('ListQueues', {});

  return {
    port,
    request,
    urlOf,
    attributes,
    createQueue,
    stop: server.kill,
    /** The number of messages in a queue, visible or in flight. */
    async length(name: string, region?: string): Promise<number> {
      const found = await attributes(name, region);
      return Number(found.ApproximateNumberOfMessages) + Number(found.ApproximateNumberOfMessagesNotVisible);
    },
    /** Makes these queues, and gives them as `predefined_queues`. */
    async predefine(names: string[], region?: string): Promise<Record<string, { url: string }>> {
      const entries = names.map(async (name) => [name, { url: await createQueue(name, {}, region) }]);
      return Object.fromEntries(await Promise.all(entries));
    },
    /** A manifest's `celery`, and the options of a worker, for these transport options. */
    deployment(options: object = {}, config: object = {}) {
      const broker_transport_options = { polling_interval: 0.05, wait_time_seconds: 1, ...options };
      return {
        celery: { broker_url: 'sqs://', broker_transport_options, ...config },
        worker: { broker: 'sqs://', skipPing: true, config: { broker_transport_options, ...config } },
      };
    },
  };
}
