import type { IncomingMessage, ServerResponse } from 'node:http';

/** Ends a request before it reaches MCP. */
export class HttpError extends Error {
  constructor(
    readonly status: number,
    message: string,
    readonly headers: Record<string, string> = {},
    readonly code = -32000,
  ) {
    super(message);
  }

  send(response: ServerResponse): void {
    sendJson(
      response,
      this.status,
      { jsonrpc: '2.0', id: null, error: { code: this.code, message: this.message } },
      this.headers,
    );
  }
}

export function sendJson(
  response: ServerResponse,
  status: number,
  body: unknown,
  headers: Record<string, string> = {},
): void {
  response.writeHead(status, { 'content-type': 'application/json', ...headers }).end(JSON.stringify(body));
}

export async function readBody(request: IncomingMessage, limit: number): Promise<unknown> {
  const tooLarge = (): HttpError =>
    new HttpError(413, `The request is larger than ${limit} bytes. Pass large data by reference.`);
  if (Number(request.headers['content-length']) > limit) throw tooLarge();
  const chunks: Buffer[] = [];
  await new Promise<void>((resolve, reject) => {
    let size = 0;
    if (request.destroyed) reject(new Error('The client has gone.'));
    request.on('error', reject).on('end', resolve);
    request.on('data', (chunk: Buffer) => {
      if (size > limit) return;
      if ((size += chunk.length) > limit) reject(tooLarge());
      else chunks.push(chunk);
    });
  });
  try {
    // The request outlives this, and its listener must not keep the bytes.
    const parts = chunks.splice(0);
    return JSON.parse((parts.length === 1 ? parts[0]! : Buffer.concat(parts)).toString());
  } catch {
    throw new HttpError(400, 'The request body is not JSON.', {}, -32700);
  }
}
