import { BackendError, CallError, ForbiddenError, messageOf } from '../../../common/errors.js';
import { isObject } from '../../../common/json.js';

export class NoSuchQueue extends BackendError {}

export class QueueExists extends BackendError {}

export function ignoreNoSuchQueue(error: unknown): undefined {
  if (error instanceof NoSuchQueue) return undefined;
  throw error;
}

export function tooLarge(limit: number | string): CallError {
  return new CallError(
    'too_large',
    `Nothing was sent: the job's message is over the ${limit} bytes that its queue on SQS takes. Encoding nearly doubles the arguments, so send less, or a reference to the data.`,
  );
}

/** The connection was never made, so no part of a request has left. */
function isUnconnected(error: unknown): boolean {
  if (error instanceof AggregateError) return error.errors.every(isUnconnected);
  const { syscall, code } = error as NodeJS.ErrnoException;
  if (syscall === 'connect' || syscall === 'getaddrinfo') return true;
  return /CERT|UNABLE_TO_VERIFY/.test(code ?? '') || /did not establish a connection/.test(messageOf(error));
}

/** The SDK's error as one of ours. `underWay`: the request was a send, and had been given to the network. */
export function translateError(error: unknown, queue: string, underWay: boolean): CallError {
  const { name, $metadata } = error as { name?: string; $metadata?: unknown };
  const status = isObject($metadata) ? Number($metadata.httpStatusCode) : NaN;
  const text = messageOf(error).split('\n')[0]!;
  if (name === 'CredentialsProviderError')
    return new BackendError(
      `There are no AWS credentials for SQS: ${text}. Give the bridge a role, a profile, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.`,
    );
  if (!(status >= 400 && status < 500)) {
    const uncertain = underWay && !isUnconnected(error);
    return new BackendError(`SQS ${uncertain ? 'did not confirm the job' : 'cannot be reached'}: ${text}`, {
      uncertain,
    });
  }
  if (/QueueDoesNotExist|NonExistentQueue/.test(name ?? ''))
    return new NoSuchQueue(
      `SQS has no queue ${queue}. Check the region and queue_name_prefix, and make the queue or start a worker that does.`,
    );
  if (/QueueNameExists|QueueAlreadyExists/.test(name ?? ''))
    return new QueueExists(`SQS already has the queue ${queue}.`);
  const limit = /must be shorter than (\d+) bytes/.exec(text)?.[1];
  if (limit) return tooLarge(limit);
  const Refusal = name?.startsWith('AccessDenied') ? ForbiddenError : BackendError;
  return new Refusal(`SQS refused a request for the queue ${queue}: ${name}: ${text}`);
}
