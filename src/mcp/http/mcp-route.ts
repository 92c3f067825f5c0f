import { randomUUID } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { toNodeHandler, toWebRequest } from '@modelcontextprotocol/node';
import {
  createMcpHandler,
  ProtocolError,
  SUBSCRIPTION_ID_META_KEY,
  type AuthInfo,
  type JSONRPCNotification,
  type JSONRPCRequest,
} from '@modelcontextprotocol/server';
import { isObject } from '../../common/json.js';
import { log } from '../../common/log.js';
import type { ClientContext } from '../client-context.js';
import { jsonRpcError } from '../errors.js';
import { HttpFastPath } from '../fast-path/http.js';
import { LISTEN, openSubscription } from '../listen.js';
import { createSdkServer } from '../sdk-server.js';
import { streamTasks } from '../tasks/stream.js';
import { CANCELLED } from '../timeouts/open-calls.js';
import type { EventStreams } from './event-streams.js';
import { HttpError, readBody, sendJson } from './json.js';

const TOOLS_CHANGED = { jsonrpc: '2.0', method: 'notifications/tools/list_changed' } as const;
const MISSING_CAPABILITY = -32021;

/** The session id matches a client's cancels and notifications to its calls. It never authenticates a caller. */
export function sessionIdOf({ headers }: IncomingMessage): string | undefined {
  const id = headers['mcp-session-id'];
  return typeof id === 'string' && /^[\w-]{1,64}$/.test(id) ? id : undefined;
}

/** The SDK passes `authInfo` unchanged to its server factory, so the client's context travels in it. */
function asAuthInfo(client: ClientContext): AuthInfo {
  return { token: '', clientId: '', scopes: [], extra: { client } };
}

/** MCP's Streamable HTTP in both protocol versions. No request depends on an earlier one reaching this process. */
export class McpRoute {
  private readonly sdk;
  private readonly handle;
  private readonly fastPath = new HttpFastPath();

  constructor(
    private readonly streams: EventStreams,
    private readonly maxRequestBytes: number,
  ) {
    const onerror = (error: Error): void => log.debug(error.message);
    this.sdk = createMcpHandler(
      ({ era, authInfo }) => createSdkServer(authInfo!.extra!.client as ClientContext, era),
      { onerror },
    );
    this.handle = toNodeHandler(this.sdk, { onerror });
  }

  async serve(request: IncomingMessage, response: ServerResponse, client: ClientContext): Promise<void> {
    if (request.method === 'GET') return this.serveStream(request, response, client);
    if (request.method !== 'POST') throw new HttpError(405, 'Use POST.', { allow: 'GET, POST' });
    const body = await readBody(request, this.maxRequestBytes);
    if (this.fastPath.tryServe(body, response, client)) return;
    const method = isObject(body) && body.method;
    if (method === LISTEN) return this.listen(request, body as JSONRPCRequest, response, client);
    if (method === CANCELLED && isObject(body) && isObject(body.params))
      await client.calls.onCancelled(client, body.params.requestId, body.params.reason);
    if (method === 'initialize') response.setHeader('mcp-session-id', randomUUID());
    await this.handle(Object.assign(request, { auth: asAuthInfo(client) }), response, body);
  }

  close(): Promise<void> {
    this.fastPath.close();
    return this.sdk.close();
  }

  /** The GET stream on which a 2025 client gets notifications. */
  private serveStream(request: IncomingMessage, response: ServerResponse, client: ClientContext): void {
    if (!client.session || !request.headers.accept?.includes('text/event-stream')) {
      throw new HttpError(405, 'Use POST. GET is only for the event stream of an initialized session.', {
        allow: 'POST',
      });
    }
    this.streams.serve(response, client.caller, (send) => [
      streamTasks(client, send),
      client.registry.onChange(() => void send(TOOLS_CHANGED)),
    ]);
  }

  /** Takes the acknowledgement from the SDK's stream, and serves a stream that also carries task notifications. */
  private async listen(
    request: IncomingMessage,
    body: JSONRPCRequest,
    response: ServerResponse,
    client: ClientContext,
  ): Promise<void> {
    const answer = await this.sdk.fetch(await toWebRequest(request, body), {
      parsedBody: body,
      authInfo: asAuthInfo(client),
    });
    const streamed = answer.headers.get('content-type')?.includes('text/event-stream');
    const first = streamed ? await firstEvent(answer) : await answer.json().catch(() => null);
    if (!isObject(first) || !first.method) return sendJson(response, answer.status, first);

    const subscription = await openSubscription(client, body, first as JSONRPCNotification).catch(
      (error: unknown) => {
        if (!(error instanceof ProtocolError)) throw error;
        sendJson(response, error.code === MISSING_CAPABILITY ? 400 : 200, jsonRpcError(body.id, error));
      },
    );
    if (!subscription) return;
    const _meta = { [SUBSCRIPTION_ID_META_KEY]: body.id };
    const end = this.streams.serve(
      response,
      client.caller,
      (send) => {
        void send(subscription.acknowledgement);
        const toolsChanged = (): void => void send({ ...TOOLS_CHANGED, params: { _meta } });
        return [
          subscription.start(send),
          ...(subscription.toolsListChanged ? [client.registry.onChange(toolsChanged)] : []),
        ];
      },
      { jsonrpc: '2.0', id: body.id, result: { resultType: 'complete', _meta } },
    );
    if (subscription.empty) end?.();
  }
}

async function firstEvent({ body }: Response): Promise<unknown> {
  let text = '';
  for await (const chunk of body?.pipeThrough(new TextDecoderStream()) ?? []) {
    text += chunk;
    const data = /^data: (.*)\n\n/m.exec(text)?.[1];
    if (data) return JSON.parse(data);
  }
  return null;
}
