import { scrypt } from 'node:crypto';
import { promisify } from 'node:util';
import { getOrCreate } from '../common/cache.js';
import type { Caller } from '../common/caller.js';
import { CallError } from '../common/errors.js';
import { canonicalJson, parseJson, stringifyJson, type JsonObject } from '../common/json.js';
import type { ApprovalRequest } from '../jobs/job.js';
import type { RebuildCall } from '../jobs/approvals.js';
import type { TaskCall, Trace } from '../jobs/backend.js';
import { stepTools, type AsyncToolDef } from '../jobs/tool.js';
import { bindingsIn, mappingsIn } from '../manifest/workflow/nodes.js';
import { bindArguments } from './arguments/index.js';
import { bindAll, bindHeaders } from './permission.js';

const digests = new WeakMap<AsyncToolDef, Promise<string>>();

/** The task call to publish for a caller's validated arguments. The caller must pass `mayUse`. */
export function buildTaskCall(
  tool: AsyncToolDef,
  values: JsonObject,
  caller: Caller,
  trace?: Trace,
): Omit<TaskCall, 'token'> {
  const callersTool = tool.fixed ? { ...tool, fixed: bindAll(caller, tool.fixed) } : tool;
  const { args, kwargs } = bindArguments(callersTool, values);
  const bound = tool.workflow && bindAll(caller, bindingsIn(tool.workflow));
  return { tool, args, kwargs, headers: bindHeaders(caller, tool.headers), bound, trace };
}

/** A digest of the tool's definition. It uses scrypt, because a fast hash would let a secret in `fixed` be guessed. */
function digestOf(tool: AsyncToolDef): Promise<string> {
  return getOrCreate(digests, tool, async () => {
    const definition = canonicalJson(parseJson(stringifyJson(tool)));
    const bytes = (await promisify(scrypt)(definition, tool.name, 24)) as Buffer;
    return bytes.toString('base64url');
  });
}

/** What the ledger stores of a call that is awaiting approval. */
export async function buildApprovalRequest(
  tool: AsyncToolDef,
  values: JsonObject,
  caller: Caller,
  trace?: Trace,
): Promise<ApprovalRequest> {
  const { fixed = {}, headers = {}, workflow = {} } = tool;
  const bindings = [...mappingsIn([fixed, headers, workflow as JsonObject])].map(
    ([mapping]) => mapping.$claim,
  );
  const claims = Object.entries(caller.claims).filter(([name]) => bindings.includes(name));
  return {
    arguments: values,
    claims: Object.fromEntries(claims) as JsonObject,
    tasks: [...new Set(stepTools(tool).map(({ task }) => task))],
    fixed: Object.keys(fixed),
    digest: await digestOf(tool),
    trace,
  };
}

/** Builds an approved job's task call, unless the tool's definition has changed since the request. */
export function approvedCallBuilder(registry: { get(name: string): AsyncToolDef | undefined }): RebuildCall {
  return async (job, { arguments: values, claims, digest, trace }) => {
    const tool = registry.get(job.tool);
    if (tool && (await digestOf(tool)) === digest)
      return buildTaskCall(tool, values, { name: job.owner, scopes: [], claims }, trace);
    const cause = tool
      ? `The definition of ${job.tool} has changed since the request, in the manifest or in a variable that it uses.`
      : `The manifest has no tool ${job.tool} any more.`;
    throw new CallError(
      'invalid_arguments',
      `Deny the request, and have the agent ask again. ${cause} Nothing was sent.`,
    );
  };
}
