// The implementations that are compared. Each has `echo(text)` and `start(text)` to be timed, or times itself.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { startHttpBridge } from '../../scripts/lib/http-bridge.js';
import { root, venvPython } from '../../scripts/lib/paths.js';
import { MODERN, overHttp, overStdio } from './client.js';
import { CLI, input_schema, manifestFile, PEERS } from './setup.js';

const viaTools = (echoing, starting = echoing, startTool = 'parked') => ({
  echo: async (user_id) => (await echoing.call('echo', { user_id })).result,
  start: async (user_id) => (await starting.call(startTool, { user_id })).token,
  stop: () => Promise.all([echoing.stop?.(), starting.stop?.()]),
});

export function python({ scope, env }, overrides) {
  const { request, stop } = overStdio(scope, venvPython, ['bench_app.py'], {
    cwd: PEERS,
    env: { ...env, ...overrides },
  });
  return {
    stop,
    roundTrips: (count) => request('round_trips', { count }),
    starts: (count) => request('starts', { count }),
    workflow: (count, joined) => request('workflow', { count, joined }),
  };
}

export async function bridge(bench, overrides, more = {}) {
  return viaTools(await bench.bridge(more, overrides));
}

export async function bareServer({ scope, env }) {
  return viaTools(
    await overStdio(scope, process.execPath, [join(PEERS, 'bare-server.js'), '1', 'celery'], {
      env,
    }).initialize(),
  );
}

const TOKEN = 'a-token-for-the-benchmark';

/** A production setup: with a bearer token and the audit log, and with limits that are counted but never reached. */
export const DEPLOYED = {
  http: { auth: { tokens: { bench: TOKEN } } },
  audit: true,
  limits: { rate_limit: '999999/m', max_unfinished_jobs: 1_000_000 },
};

export async function bridgeOverHttp({ scope, env }, flags = [], more = {}) {
  const server = await startHttpBridge(scope, manifestFile(scope, { ...DEPLOYED, ...more }), env, [
    ...flags,
    CLI,
  ]);
  return viaTools({ ...overHttp(server.url, TOKEN), stop: server.stop });
}

/** The worker stores no result for these jobs, so the callback is the only way. */
export async function bridgeByCallback(bench) {
  const tools = { echo: { input_schema, callback: 'result', ignore_result: true } };
  return viaTools(await bench.bridge({ tools }));
}

export async function mcpCelery({ scope, env }, interpreter) {
  const serve = (task) =>
    overStdio(scope, interpreter, ['mcp_celery_server.py', task], { cwd: PEERS, env }).initialize();
  return viaTools(await serve('echo'), await serve('parked'), 'parked_start');
}

export async function fastMcp({ scope, server }, interpreter) {
  const env = { PEER_REDIS: server.url(1), FASTMCP_CHECK_FOR_UPDATES: 'off' };
  const { request, stop } = overStdio(scope, interpreter, ['fastmcp_server.py'], {
    cwd: PEERS,
    env,
  });
  const start = async (user_id) =>
    (await request('tools/call', { name: 'echo', arguments: { user_id }, _meta: MODERN })).taskId;
  async function echo(text) {
    for (const taskId = await start(text); ; await sleep(1)) {
      const { status, result } = await request('tasks/get', { taskId, _meta: MODERN });
      if (status !== 'working') return result.content[0].text;
    }
  }
  return { start, echo, stop, ownQueue: true };
}

export async function baseline({ scope, env, server }, pollMs) {
  const serve = (more) =>
    overStdio(scope, process.execPath, [join(root, 'examples', 'baseline', 'server.js')], {
      env: { ...env, BASELINE_POLL_MS: String(pollMs), ...more },
    }).initialize();
  const echoing = await serve({ BASELINE_TASK: 'echo' });
  // It sends only to the default queue, so its starts go to a database that no worker reads.
  const starting = await serve({ BASELINE_TASK: 'parked', CELERY_BROKER_URL: server.url(2) });
  async function echo(user_id) {
    const { token } = await echoing.call('generate_report_start', { user_id });
    return (await echoing.call('generate_report_result', { token, wait: 10 })).result;
  }
  return { ...viaTools(echoing, starting, 'generate_report_start'), echo, ownQueue: true };
}
