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
    `Send less, or a reference to the data. Nothing was sent: the job's message is over the ${limit} bytes that its queue on SQS takes. Encoding nearly doubles the arguments.`,
  );
}

/** Whether connecting failed, so that no part of the request was sent. */
function neverConnected(error: unknown): boolean {
  if (error instanceof AggregateError) return error.errors.every(neverConnected);
  const { syscall, code } = error as NodeJS.ErrnoException;
  if (syscall === 'connect' || syscall === 'getaddrinfo') return true;
  return /CERT|UNABLE_TO_VERIFY/.test(code ?? '') || /did not establish a connection/.test(messageOf(error));
}

/** Converts an SDK error. `sent`: the request was a SendMessage, and had reached the network. */
export function translateError(error: unknown, queue: string, sent: boolean): CallError {
  const { name, $metadata } = error as { name?: string; $metadata?: unknown };
  const status = isObject($metadata) ? Number($metadata.httpStatusCode) : NaN;
  const text = messageOf(error).split('\n')[0]!;
  if (name === 'CredentialsProviderError')
    return new BackendError(
      `Give the bridge a role, a profile, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. There are no AWS credentials for SQS: ${text}.`,
    );
  if (!(status >= 400 && status < 500)) {
    const uncertain = sent && !neverConnected(error);
    return new BackendError(`SQS ${uncertain ? 'did not confirm the job' : 'cannot be reached'}: ${text}`, {
      uncertain,
    });
  }
  if (/QueueDoesNotExist|NonExistentQueue/.test(name ?? ''))
    return new NoSuchQueue(
      `Check the region and queue_name_prefix, and create the queue or start a worker that does. SQS has no queue ${queue}.`,
    );
  if (/QueueNameExists|QueueAlreadyExists/.test(name ?? ''))
    return new QueueExists(`SQS already has the queue ${queue}.`);
  const limit = /must be shorter than (\d+) bytes/.exec(text)?.[1];
  if (limit) return tooLarge(limit);
  const ErrorClass = name?.startsWith('AccessDenied') ? ForbiddenError : BackendError;
  return new ErrorClass(`SQS refused a request for the queue ${queue}: ${name}: ${text}`);
}
