import { createRemoteJWKSet, errors, jwtVerify, type JWTPayload, type JWTVerifyGetKey } from 'jose';
import type { Caller } from '../../common/caller.js';
import { messageOf } from '../../common/errors.js';
import { isObject } from '../../common/json.js';
import { log } from '../../common/log.js';
import { HttpError } from './json.js';
import { isSecureUrl, type OAuthSettings } from './settings.js';

export const METADATA_PATH = '/.well-known/oauth-protected-resource';
const ISSUER_FETCH_TIMEOUT_MS = 2000;
const DISCOVERY_RETRY_MS = 1000;
const CLOCK_TOLERANCE_SECONDS = 5;

/** Reads `jwks_uri` from the issuer's RFC 8414 metadata, or else from its OpenID Connect configuration. */
async function discoverJwksUrl(issuer: string): Promise<string> {
  const { origin, pathname } = new URL(issuer);
  const path = pathname.replace(/\/$/, '');
  for (const url of [
    `${origin}/.well-known/oauth-authorization-server${path}`,
    `${origin}${path}/.well-known/openid-configuration`,
  ]) {
    const response = await fetch(url, {
      signal: AbortSignal.timeout(ISSUER_FETCH_TIMEOUT_MS),
      redirect: 'manual',
    });
    const metadata: unknown = await response.json().catch(() => undefined);
    if (!isObject(metadata) || metadata.issuer !== issuer) continue;
    if (typeof metadata.jwks_uri === 'string' && isSecureUrl(metadata.jwks_uri)) return metadata.jwks_uri;
  }
  throw new Error('its metadata has no matching issuer and safe jwks_uri. Set http.auth.oauth.jwks_url.');
}

function scopesOf({ scope, scp }: JWTPayload): string[] {
  return [scope, scp].flat().flatMap((part) => (typeof part === 'string' ? part.split(' ') : []));
}

/** Verifies the JWTs of one issuer, and serves the metadata that points clients to that issuer. */
export class OAuthResourceServer {
  private readonly resource: URL;
  private keys: Promise<JWTVerifyGetKey> | undefined;

  /** `reserved` names the callers that do not use OAuth. A JWT with such a name would get their jobs. */
  constructor(
    private readonly settings: OAuthSettings,
    private readonly reserved: string[],
  ) {
    this.resource = new URL(settings.resource ?? settings.audience);
  }

  metadata(toolScopes: string[]): object {
    const { issuer, resource, audience, scopes = [] } = this.settings;
    const supported = [...new Set([...scopes, ...toolScopes])];
    return {
      resource: resource ?? audience,
      authorization_servers: [issuer],
      bearer_methods_supported: ['header'],
      scopes_supported: supported.length > 0 ? supported : undefined,
    };
  }

  challenge(error?: string): string {
    const { origin, pathname } = this.resource;
    const parts = [
      error && `error="${error}"`,
      error === 'insufficient_scope' && `scope="${this.settings.scopes?.join(' ')}"`,
      `resource_metadata="${origin}${METADATA_PATH}${pathname.replace(/\/$/, '')}"`,
    ];
    return `Bearer ${parts.filter(Boolean).join(', ')}`;
  }

  async verify(token: string): Promise<Caller> {
    const { issuer, audience, scopes: required = [], caller_claim: claim = 'sub' } = this.settings;
    const options = { issuer, audience, requiredClaims: ['exp'], clockTolerance: CLOCK_TOLERANCE_SECONDS };
    const { payload } = await jwtVerify(token, this.keyFor.bind(this), options).catch((error: unknown) => {
      throw error instanceof HttpError ? error : this.invalid(messageOf(error));
    });
    const parts = [claim].flat().map((key) => {
      const value = payload[key];
      if (typeof value === 'number' || (typeof value === 'string' && value)) return String(value);
      throw this.invalid(`it has no "${key}" claim`);
    });
    const name =
      parts.length === 1
        ? parts[0]!
        : parts.map((part) => part.replace(/[%/]/g, encodeURIComponent)).join('/');
    if (this.reserved.includes(name)) throw this.invalid('its caller name belongs to another caller');
    const scopes = scopesOf(payload);
    if (required.every((scope) => scopes.includes(scope))) return { name, scopes, claims: payload };
    throw new HttpError(403, `Use a bearer token with the scopes: ${required.join(' ')}.`, {
      'www-authenticate': this.challenge('insufficient_scope'),
    });
  }

  /** An unreachable issuer gives 503, because a 401 would make the client discard a valid bearer token. */
  private async keyFor(
    ...header: Parameters<JWTVerifyGetKey>
  ): Promise<Awaited<ReturnType<JWTVerifyGetKey>>> {
    try {
      this.keys ??= this.loadKeys();
      const getKey = await this.keys;
      return await getKey(...header);
    } catch (error) {
      const tokenErrors = [
        errors.JWKSNoMatchingKey,
        errors.JWKSMultipleMatchingKeys,
        errors.JOSENotSupported,
      ];
      if (tokenErrors.some((kind) => error instanceof kind)) throw error;
      log.warn(`The signing keys of ${this.settings.issuer} cannot be read: ${messageOf(error)}`);
      throw new HttpError(
        503,
        "Try again shortly. The signing keys of the bearer token's issuer cannot be read.",
        {
          'retry-after': '5',
        },
      );
    }
  }

  private async loadKeys(): Promise<JWTVerifyGetKey> {
    try {
      const url = this.settings.jwks_url ?? (await discoverJwksUrl(this.settings.issuer));
      return createRemoteJWKSet(new URL(url), { timeoutDuration: ISSUER_FETCH_TIMEOUT_MS });
    } catch (error) {
      setTimeout(() => {
        this.keys = undefined;
      }, DISCOVERY_RETRY_MS).unref();
      throw error;
    }
  }

  private invalid(reason: string): HttpError {
    return new HttpError(401, `The bearer token is not valid: ${reason}.`, {
      'www-authenticate': this.challenge('invalid_token'),
    });
  }
}
