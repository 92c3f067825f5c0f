import { describe, expect, test } from '@jest/globals';
import { LOCAL_CALLER, type Caller } from '../../../../src/common/caller.js';
import type { AsyncToolDef } from '../../../../src/jobs/tool.js';
import type { HttpSettings } from '../../../../src/manifest/types.js';
import { callerProblem } from '../../../../src/tools/operator/caller-check.js';
import { buildApprovalRequest, unchangedTool } from '../../../../src/tools/task-call.js';

const schema = (property: object, name = 'description') => ({
  inputSchema: { properties: { [name]: property } },
});
const TOOL: AsyncToolDef = { name: 'wipe', task: 'wipe', ...schema({ default: { title: 'a' } }) };
type Change = Partial<AsyncToolDef>;

describe('an edit to a tool', () => {
  async function voids(change: Change) {
    const request = await buildApprovalRequest(TOOL, {}, LOCAL_CALLER);
    const tools = new Map([['wipe', { ...TOOL, ...change }]]);
    return unchangedTool(tools, 'wipe', request).then(
      () => false,
      () => true,
    );
  }

  test.each<Change>([
    { description: 'New.', annotations: { title: 'New' }, wait: 3, rateLimit: '1/m', outputSchema: {} },
    schema({ default: { title: 'a' }, description: 'New.', title: 'New', examples: [1] }),
  ])('keeps its requests: %j', async (change) => expect(await voids(change)).toBe(false));

  test.each<Change>([
    schema({ default: { title: 'b' } }),
    schema({ default: { title: 'a' } }, 'title'),
    { task: 'other' },
    { fixed: { a: 1 } },
    { headers: { a: 1 } },
    { positional: ['description'] },
    { countdown: 1 },
    { timeLimit: 1 },
    { callback: 'status' },
  ])('voids its requests: %j', async (change) => expect(await voids(change)).toBe(true));
});

describe("a request's caller", () => {
  type Auth = HttpSettings['auth'];
  const tool = { ...TOOL, scopes: ['a'], fixed: { tenant: { $claim: 'tenant' } } };
  const signedIn: Caller = { name: 'bot', scopes: ['a'], claims: { tenant: 'acme' } };
  const listed: Caller = { ...signedIn, staticToken: true };
  const oauth = { issuer: 'https://login.invalid', audience: 'https://mcp.invalid/mcp' };
  const entry = (change: object) => ({
    tokens: { bot: { token: 't', scopes: ['a'], claims: { tenant: 'acme' }, ...change } },
  });

  test.each<[string, Caller, Auth, Change, RegExp | undefined]>([
    ['has a new bearer token', listed, entry({ token: 'new' }), {}, undefined],
    ['was removed', listed, { tokens: {} }, {}, /no longer has a bearer token/],
    ['was removed, beside OAuth', listed, { oauth }, {}, /no longer has a bearer token/],
    ['lost a scope', listed, entry({ scopes: [] }), {}, /add a to http.auth.tokens.bot.scopes/],
    ['lacks a new scope', listed, entry({}), { scopes: ['a', 'b'] }, /add b to/],
    ['has a new scope', listed, entry({ scopes: ['a', 'b'] }), { scopes: ['a', 'b'] }, undefined],
    ['has another claim', listed, entry({ claims: { tenant: 'other' } }), {}, /claims.tenant/],
    ['is not among the callers', signedIn, { oauth }, { callers: ['ann'] }, /add bot to tools.wipe.callers/],
    ['signed in with OAuth', signedIn, { oauth }, {}, undefined],
    [
      'signed in with OAuth, before a new scope',
      signedIn,
      { oauth },
      { scopes: ['a', 'b'] },
      /ask again.*scope b/,
    ],
    ['used stdio', LOCAL_CALLER, { tokens: {} }, {}, undefined],
    ['had the last token, and http.auth is gone', listed, undefined, {}, /no longer has a bearer token/],
  ])('%s', async (_name, caller, auth, change, expected) => {
    const request = await buildApprovalRequest(tool, {}, caller);
    const problem = callerProblem(caller.name, request, { ...tool, ...change }, auth);
    expect(problem).toEqual(expected && expect.stringMatching(expected));
  });
});
