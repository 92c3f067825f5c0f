import type { Caller } from '../common/caller.js';
import { CallError } from '../common/errors.js';
import type { JsonObject } from '../common/json.js';
import type { ApprovalRequest } from '../jobs/job.js';
import type { RebuildCall } from '../jobs/approvals.js';
import type { TaskCall, Trace } from '../jobs/backend.js';
import { stepTools, type AsyncToolDef } from '../jobs/tool.js';
import { bindingsIn, mappingsIn } from '../manifest/workflow/nodes.js';
import { bindArguments } from './arguments/index.js';
import { digestsOf } from './digests.js';
import { bindAll, bindHeaders } from './permission.js';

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
    ...(await digestsOf(tool)),
    scopes: tool.scopes ?? [],
    staticToken: caller.staticToken,
    trace,
  };
}

export interface Tools {
  get(name: string): AsyncToolDef | undefined;
}

/** The tool of a request. @throws CallError if the tool would no longer send what was asked for. */
export async function unchangedTool(
  tools: Tools,
  name: string,
  request: ApprovalRequest,
): Promise<AsyncToolDef> {
  const tool = tools.get(name);
  if (tool) {
    const { digest, callDigest } = await digestsOf(tool);
    if (digest === request.digest || callDigest === request.callDigest) return tool;
  }
  const cause = tool
    ? `The definition of ${name} has changed since the request, in the manifest or in a variable that it uses.`
    : `The manifest has no tool ${name} any more.`;
  throw new CallError(
    'invalid_arguments',
    `Deny the request, and have the agent ask again. ${cause} Nothing was sent.`,
  );
}

/** Builds an approved job's task call, unless the tool has changed since the request. */
export function approvedCallBuilder(tools: Tools): RebuildCall {
  return async (job, request) => {
    const caller = { name: job.owner, scopes: [], claims: request.claims };
    return buildTaskCall(
      await unchangedTool(tools, job.tool, request),
      request.arguments,
      caller,
      request.trace,
    );
  };
}
