import { once } from 'node:events';
import { createServer, request as forward, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { defer } from './cleanup.js';

export interface SqsRequest {
  action: string;
  keyId: string;
  region: string;
  input: any;
}

/** A recording proxy for the SQS on `port`. An action in `faults` is still forwarded, but the fault writes its response. */
export async function startSqsProxy(port: number) {
  const requests: SqsRequest[] = [];
  const faults = new Map<string, (response: ServerResponse) => unknown>();
  const server = createServer((request, response) => {
    void text(request).then((body) => {
      const { method, headers } = request;
      const action = String(headers['x-amz-target']).split('.')[1]!;
      const [, keyId = '', region = ''] = /Credential=(.*?)\/\d+\/(.*?)\//.exec(headers.authorization!) ?? [];
      requests.push({ action, keyId, region, input: JSON.parse(body) });
      forward({ host: '127.0.0.1', port, method, headers }, (answer) => {
        const fault = faults.get(action);
        if (fault) return void (answer.resume(), fault(response));
        answer.pipe(response.writeHead(answer.statusCode!, answer.headers));
      })
        .on('error', () => response.destroy())
        .end(body);
    });
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const stop = () => server.close().closeAllConnections();
  defer(stop);
  return {
    host: `127.0.0.1:${(server.address() as AddressInfo).port}`,
    requests,
    faults,
    stop,
    sent: (wanted: string) => requests.filter(({ action }) => action === wanted),
  };
}
