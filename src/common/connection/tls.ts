import { readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import { McpCeleryError, messageOf } from '../errors.js';

const VERIFIES = new Map([
  ['required', true],
  ['2', true],
  // For a client, Python treats "optional" as "required": a server always sends a certificate.
  ['optional', true],
  ['1', true],
  ['none', false],
  ['0', false],
]);

type PythonOptions = Record<string, unknown>;

export function scalarText(value: unknown): string | undefined {
  return ['string', 'number', 'boolean'].includes(typeof value) ? String(value as string) : undefined;
}

/** Merges a `*_use_ssl` setting with a URL's `ssl_*` options, which win. Undefined if nothing asks for TLS. */
export function pythonTlsOptions(
  useSsl: unknown,
  query: [string, string][],
  required: boolean,
): PythonOptions | undefined {
  const inSettings = typeof useSsl === 'object' ? Object.entries(useSsl ?? {}) : [];
  const all = [...inSettings, ...query.filter(([name]) => name.startsWith('ssl_'))];
  return required || useSsl === true || all.length > 0 ? Object.fromEntries(all) : undefined;
}

/** TLS forbids an IP address as the SNI server name. */
export function serverName(host: string | undefined): string | undefined {
  return host && !isIP(host) ? host : undefined;
}

/**
 * Converts Python's TLS options, with or without the `ssl_` prefix, to Node's. Unlike in kombu, the certificate is
 * verified unless the options say otherwise.
 */
export function tlsOptions(host: string | undefined, python: PythonOptions): ConnectionOptions {
  const text = (name: string): string | undefined => scalarText(python[`ssl_${name}`] ?? python[name]);
  const file = (name: string): Buffer | undefined => {
    const path = text(name);
    try {
      return path ? readFileSync(path) : undefined;
    } catch (error) {
      throw new McpCeleryError(`names a ${name} file that cannot be read: ${messageOf(error)}`);
    }
  };
  const requirement = text('cert_reqs') ?? 'required';
  const verify = VERIFIES.get(requirement.toLowerCase().replace(/^(ssl\.)?cert_/, ''));
  if (verify === undefined) {
    throw new McpCeleryError(`has the cert_reqs "${requirement}". Use required, optional or none.`);
  }
  const name = text('server_hostname') ?? host;
  return {
    rejectUnauthorized: verify,
    ca: file('ca_certs') ?? text('ca_data'),
    cert: file('certfile'),
    key: file('keyfile') ?? file('certfile'),
    passphrase: typeof python.ssl_password === 'string' ? python.ssl_password : undefined,
    servername: serverName(name),
    ...(/^(false|0|no)$/i.test(text('check_hostname') ?? '') && { checkServerIdentity: () => undefined }),
  };
}
