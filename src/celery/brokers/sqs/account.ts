import { McpCeleryError } from '../../../common/errors.js';
import type { TransportOptions } from '../../settings.js';
import { predefinedQueues } from './names.js';

/** The endpoint and the credentials. The SDK resolves whatever is left out. */
export interface Account {
  endpoint?: string;
  region?: string;
  credentials?: { accessKeyId: string; secretAccessKey: string; sessionToken?: string };
  role?: { RoleArn: string; DurationSeconds: number };
}

const URL_PARTS = /^sqs:\/\/(?:([^:/?#]*)(?::([^/?#]*))?@)?([^@/?#]*)(?:[/?#][^@]*)?$/i;
const ROLE_DURATION_SECONDS = 900;

function credentialsOf(id?: string | null, secret?: string | null, token?: string | null) {
  if (id && secret) return { accessKeyId: id, secretAccessKey: secret, sessionToken: token || undefined };
  if (!id && !secret) return undefined;
  throw new McpCeleryError(
    "has half of an AWS key. Give both its id and its secret, or neither for the SDK's usual credentials.",
  );
}

function partsOf(url: string): [id: string, secret: string, host: string] {
  const [whole, id = '', secret = '', host = ''] = URL_PARTS.exec(url) ?? [];
  try {
    if (whole && (!host || URL.canParse(`http://${host}`)))
      return [decodeURIComponent(id), decodeURIComponent(secret), host];
  } catch {
    // A stray % falls through to the advice on percent-encoding.
  }
  throw new McpCeleryError(
    'is not of the form sqs://[KEY_ID:SECRET@][HOST[:PORT]]. In the secret, percent-encode any of # / ? ; %.',
  );
}

/** The account that kombu would use for the queue of this name on SQS. */
export function accountFor(url: string, options: TransportOptions, name = ''): Account {
  const [id, secret, host] = partsOf(url.split(';')[0]!);
  const predefined = predefinedQueues(options).get(name);
  const { sts_role_arn: RoleArn, sts_token_timeout: DurationSeconds = ROLE_DURATION_SECONDS } = options;
  const urlRegion = /^https?:\/\/sqs\.([\w-]+)\.amazonaws\./.exec(predefined?.url ?? `http://${host}`)?.[1];
  const location = {
    endpoint: host ? `${options.is_secure ? 'https' : 'http'}://${host}` : undefined,
    // Python's SDK reads this variable, and JavaScript's does not.
    region: predefined?.region || options.region || urlRegion || process.env.AWS_DEFAULT_REGION || undefined,
  };
  if (predefined && RoleArn) return { ...location, role: { RoleArn, DurationSeconds } };
  const credentials = credentialsOf(
    predefined?.access_key_id ?? id,
    predefined?.secret_access_key ?? secret,
    predefined?.session_token,
  );
  return { ...location, credentials };
}
