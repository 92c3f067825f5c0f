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
import type { Caller } from '../../common/caller.js';
import { isObject } from '../../common/json.js';
import { log } from '../../common/log.js';
import { repeatEvery } from '../../common/time.js';
import { ordinaryCall } from '../fast-path/parse.js';
import { CANCELLED, LISTEN, type Endpoint } from '../transport/endpoint.js';
import { jsonRpcError } from '../transport/listening.js';
import { Exchange, hasOrdinaryHeaders } from '../fast-path/http.js';
import { HttpError, readBody, sendJson } from './json.js';
import { KEEP_ALIVE_MS, type EventStreams } from './event-streams.js';

const TOOLS_CHANGED = { jsonrpc: '2.0', method: 'notifications/tools/list_changed' } as const;
const MISSING_CAPABILITY = -32021;

/** The client's name for itself across replicas. It only sorts notifications, and is never identity. */
export function sessionLabel({ headers }: IncomingMessage): string | undefined {
  const label = headers['mcp-session-id'];
  return typeof label === 'string' && /^[\w-]{1,64}$/.test(label) ? label : undefined;
}

/** The SDK hands this to the session factory untouched, so it carries the caller's endpoint there. */
const carrying = (endpoint: Endpoint): AuthInfo => ({
  token: '',
  clientId: '',
  scopes: [],
  extra: { endpoint },
});

/** MCP's Streamable HTTP in both protocol versions. No request depends on an earlier one reaching this process. */
export class McpRoute {
  private readonly sdk;
  private readonly handle;
  private readonly exchanges = new Set<Exchange>();
  private readonly stop = repeatEvery(KEEP_ALIVE_MS, async () =>
    this.exchanges.forEach((it) => it.keepAlive()),
  );

  constructor(
    private readonly streams: EventStreams,
    private readonly maxRequestBytes: number,
  ) {
    const onerror = (error: Error): void => log.debug(error.message);
    this.sdk = createMcpHandler(
      ({ era, authInfo }) => (authInfo!.extra!.endpoint as Endpoint).createSession(era),
      { onerror },
    );
    this.handle = toNodeHandler(this.sdk, { onerror });
  }

  async serve(
    request: IncomingMessage,
    response: ServerResponse,
    caller: Caller,
    endpoint: Endpoint,
  ): Promise<void> {
    if (request.method === 'GET') return this.serveStream(request, response, caller, endpoint);
    if (request.method !== 'POST') throw new HttpError(405, 'Use POST.', { allow: 'GET, POST' });
    const body = await readBody(request, this.maxRequestBytes);
    if (this.express(body, response, endpoint)) return;
    const method = isObject(body) && body.method;
    if (method === LISTEN) return this.listen(request, body as JSONRPCRequest, response, caller, endpoint);
    if (method === CANCELLED && isObject(body) && isObject(body.params))
      await endpoint.cancelled(body.params.requestId, body.params.reason);
    if (method === 'initialize') response.setHeader('mcp-session-id', randomUUID());
    await this.handle(Object.assign(request, { auth: carrying(endpoint) }), response, body);
  }

  close(): Promise<void> {
    this.stop();
    return this.sdk.close();
  }

  private express(body: unknown, response: ServerResponse, endpoint: Endpoint): boolean {
    const call = ordinaryCall(body);
    if (!call || response.destroyed || !hasOrdinaryHeaders(response.req, call)) return false;
    const exchange = new Exchange(response, call.modern);
    const open = endpoint.express(call, exchange);
    if (!open) return false;
    this.exchanges.add(exchange);
    // The response closes some turns after its socket has ended, and the client's repeat can arrive in between.
    const { socket } = response.req;
    const over = (): void => {
      socket.off('end', over).off('error', over);
      this.exchanges.delete(exchange);
      open.drop();
    };
    socket.on('end', over).on('error', over);
    response.on('close', over);
    return true;
  }

  /** The 2025 stream for what the server has to say unasked. */
  private serveStream(
    request: IncomingMessage,
    response: ServerResponse,
    caller: Caller,
    endpoint: Endpoint,
  ): void {
    if (!sessionLabel(request) || !request.headers.accept?.includes('text/event-stream')) {
      throw new HttpError(405, 'GET is only for the event stream of an initialized session. Use POST.', {
        allow: 'POST',
      });
    }
    this.streams.serve(response, caller, (send) => [
      endpoint.streamTasks(send),
      endpoint.onToolsChanged(() => void send(TOOLS_CHANGED)),
    ]);
  }

  /** The SDK checks the request and words the acknowledgement. The stream is ours, since it knows no tasks. */
  private async listen(
    request: IncomingMessage,
    body: JSONRPCRequest,
    response: ServerResponse,
    caller: Caller,
    endpoint: Endpoint,
  ): Promise<void> {
    const answer = await this.sdk.fetch(await toWebRequest(request, body), {
      parsedBody: body,
      authInfo: carrying(endpoint),
    });
    const streamed = answer.headers.get('content-type')?.includes('text/event-stream');
    const first = streamed ? await firstEvent(answer) : await answer.json().catch(() => null);
    if (!isObject(first) || !first.method) return sendJson(response, answer.status, first);

    const subscription = await endpoint
      .subscribe(body, first as JSONRPCNotification)
      .catch((error: unknown) => {
        if (!(error instanceof ProtocolError)) throw error;
        sendJson(response, error.code === MISSING_CAPABILITY ? 400 : 200, jsonRpcError(body.id, error));
      });
    if (!subscription) return;
    const _meta = { [SUBSCRIPTION_ID_META_KEY]: body.id };
    const end = this.streams.serve(
      response,
      caller,
      (send) => {
        void send(subscription.acknowledgement);
        const toolsChanged = (): void => void send({ ...TOOLS_CHANGED, params: { _meta } });
        return [
          subscription.start(send),
          ...(subscription.toolsListChanged ? [endpoint.onToolsChanged(toolsChanged)] : []),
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
    const data = /^data: (.*)\n\n/m.exec((text += chunk))?.[1];
    if (data) return JSON.parse(data);
  }
  return null;
}
