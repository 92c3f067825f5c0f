// A minimal MCP client, the same for every peer. An SDK client would take a large share of two cores.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { Agent, request as httpRequest } from 'node:http';
import { createInterface } from 'node:readline';
import { isolatedEnv } from '../../scripts/lib/env.js';
import { until } from '../../scripts/lib/until.js';

export const MODERN = {
  'io.modelcontextprotocol/protocolVersion': '2026-07-28',
  'io.modelcontextprotocol/clientInfo': { name: 'bench', version: '0' },
  'io.modelcontextprotocol/clientCapabilities': { extensions: { 'io.modelcontextprotocol/tasks': {} } },
};

/** Node's flags for a process on which `megabytes()` will be called. */
export const HEAP_PROBE = ['--expose-gc', '--import', new URL('heap-probe.js', import.meta.url).href];

function resultOf({ result, error }) {
  if (error || result.isError) throw new Error(JSON.stringify(error ?? result));
  return result;
}

function withTools(request) {
  return async (name, args) => {
    const { structuredContent, content } = await request('tools/call', { name, arguments: args });
    return structuredContent?.result?.status
      ? structuredContent.result
      : (structuredContent ?? JSON.parse(content[0].text));
  };
}

export function overStdio(scope, command, args, { env, cwd } = {}) {
  const child = spawn(command, args, { cwd, env: isolatedEnv(env), stdio: ['pipe', 'pipe', 'pipe'] });
  const exited = once(child, 'close');
  const stop = () => (child.kill('SIGKILL'), exited);
  scope.defer(stop);
  const pending = new Map();
  let [ids, log] = [0, ''];
  child.stderr.on('data', (text) => (log = (log + text).slice(-2000)));
  child.stdin.on('error', () => {});
  void exited.then(() => pending.forEach((answer) => answer({ error: `${args.join(' ')} ended: ${log}` })));

  function send(message) {
    if (!child.stdin.writableCorked) {
      child.stdin.cork();
      process.nextTick(() => child.stdin.uncork());
    }
    child.stdin.write(`${JSON.stringify({ jsonrpc: '2.0', ...message })}\n`);
  }
  function request(method, params = {}) {
    send({ id: ++ids, method, params });
    return new Promise((resolve) => pending.set(ids, resolve)).then(resultOf);
  }
  const client = {
    stop,
    request,
    call: withTools(request),
    onNotification: (_message) => {},
    /** /proc gives CPU time in hundredths of a second. */
    cpuMs() {
      const fields = readFileSync(`/proc/${child.pid}/stat`, 'utf8').split(') ')[1].split(' ');
      return (Number(fields[11]) + Number(fields[12])) * 10;
    },
    /** The highest resident size so far. */
    peakMegabytes: () =>
      /VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, 'utf8'))[1] / 2 ** 10,
    /** The resident size and the live heap, read in that order, since the forced collection lowers the first. */
    async megabytes() {
      const [, resident] = /VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, 'utf8'));
      log = '';
      child.kill('SIGUSR2');
      const [, live] = await until(() => /live heap: (\d+)\n/.exec(log));
      return [resident / 2 ** 10, live / 2 ** 20];
    },
    async initialize() {
      await request('initialize', {
        protocolVersion: '2025-11-25',
        capabilities: {},
        clientInfo: { name: 'bench', version: '0' },
      });
      send({ method: 'notifications/initialized' });
      return client;
    },
  };
  createInterface({ input: child.stdout }).on('line', (line) => {
    const message = JSON.parse(line);
    if (message.method) return client.onNotification(message);
    pending.get(message.id)(message);
    pending.delete(message.id);
  });
  return client;
}

/** Plain calls in protocol 2026-07-28. */
export function overHttp(url, token) {
  const { hostname, port, pathname: path } = new URL(url);
  const agent = new Agent({ keepAlive: true });
  const _meta = { ...MODERN, 'io.modelcontextprotocol/clientCapabilities': {} };
  async function request(method, params) {
    const headers = {
      'content-type': 'application/json',
      authorization: `Bearer ${token}`,
      accept: 'application/json, text/event-stream',
      'mcp-protocol-version': '2026-07-28',
      'mcp-method': method,
      'mcp-name': params.name,
    };
    const body = JSON.stringify({ jsonrpc: '2.0', id: 1, method, params: { ...params, _meta } });
    const text = await new Promise((resolve, reject) => {
      const sent = httpRequest({ hostname, port, path, method: 'POST', headers, agent }, (response) => {
        const parts = [];
        response
          .on('data', (part) => parts.push(part))
          .on('end', () => resolve(Buffer.concat(parts).toString()));
      });
      sent.on('error', reject).end(body);
    });
    return resultOf(JSON.parse(text));
  }
  return { call: withTools(request) };
}
