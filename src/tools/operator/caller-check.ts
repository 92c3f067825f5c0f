import { LOCAL_CALLER } from '../../common/caller.js';
import { canonicalJson, type JsonObject } from '../../common/json.js';
import type { ApprovalRequest } from '../../jobs/job.js';
import type { AsyncToolDef } from '../../jobs/tool.js';
import type { HttpSettings } from '../../manifest/types.js';

const refusal = (alternative: string, cause: string): string =>
  `Deny the request, or ${alternative}. ${cause}`;

/**
 * Why the caller of a request could no longer make its call, with the fix. The manifest shows the present scopes and
 * claims only of the callers in `http.auth.tokens`, so nothing is said about those of other callers.
 */
export function callerProblem(
  name: string,
  request: ApprovalRequest,
  { name: tool, callers, scopes = [] }: AsyncToolDef,
  auth: HttpSettings['auth'],
): string | undefined {
  if (callers && !callers.includes(name))
    return refusal(`add ${name} to tools.${tool}.callers`, `The caller ${name} may no longer use ${tool}.`);
  const entry = auth?.tokens && Object.hasOwn(auth.tokens, name) ? auth.tokens[name] : undefined;
  if (entry === undefined) {
    const neededToken = request.staticToken || (auth && !auth.oauth && name !== LOCAL_CALLER.name);
    if (neededToken)
      return refusal(`add ${name} to http.auth.tokens`, `The caller ${name} no longer has a bearer token.`);
    const added = scopes.find((scope) => !(request.scopes ?? scopes).includes(scope));
    return (
      added &&
      `Deny the request, and have the agent ask again. The tool ${tool} now requires the scope ${added}.`
    );
  }
  const { scopes: held = [], claims = {} } = typeof entry === 'string' ? {} : entry;
  const missing = scopes.find((scope) => !held.includes(scope));
  if (missing)
    return refusal(
      `add ${missing} to http.auth.tokens.${name}.scopes`,
      `The caller ${name} lacks that scope, which ${tool} needs.`,
    );
  const changed = Object.entries(request.claims).find(
    ([claim, value]) => canonicalJson(value) !== canonicalJson((claims as JsonObject)[claim] ?? null),
  );
  return (
    changed &&
    refusal(
      `restore http.auth.tokens.${name}.claims.${changed[0]}`,
      `The claim ${changed[0]} of the caller ${name} has changed since the request.`,
    )
  );
}
