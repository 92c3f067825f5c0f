import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { serveCommand } from '../support/bridge.js';
import { defer } from '../support/cleanup.js';
import { startReplica } from '../support/http.js';
import { type Framework, FRAMEWORKS, quietEnv } from './frameworks.js';

export type Transport = 'stdio' | 'HTTP';
export type Schema = Record<string, unknown>;

/** The tools and the last tool output (`shown`) that the framework gives its model, or else how the run `ended`. */
interface Turn {
  tools: Record<string, Schema>;
  shown: string;
  ended?: string;
}

/** The model's side of one run of the framework's agent loop. */
export interface Model {
  tools: Record<string, Schema>;
  /** Makes a tool call, and gives what the framework shows of its outcome. */
  call: (name: string, args: object) => Promise<string>;
}

/** @param options The library's own settings, to override its defaults. */
export async function startAgent(
  framework: Framework,
  transport: Transport,
  manifest: object | string,
  { options = {}, env }: { options?: object; env?: NodeJS.ProcessEnv } = {},
) {
  const server =
    transport === 'stdio' ? serveCommand(manifest, env) : { url: (await startReplica(manifest, env)).url };
  const { runtime, driver } = FRAMEWORKS[framework];
  const child = spawn(runtime.command, runtime.args(driver), { cwd: runtime.cwd, env: quietEnv() });
  const closed = once(child, 'close');
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  const write = (line: object) => child.stdin.write(`${JSON.stringify(line)}\n`);
  let stderr = '';
  child.stderr.setEncoding('utf8').on('data', (text: string) => (stderr += text));
  // A driver that has died is reported by `send`, with its traceback.
  child.stdin.on('error', () => {});
  write({ server, options });

  defer(async () => {
    child.stdin.end();
    const timer = setTimeout(() => child.kill('SIGKILL'), 15_000);
    await closed;
    clearTimeout(timer);
    // Telemetry is often sent last, and fails no call.
    if (stderr.includes('Refused to reach')) throw new Error(stderr);
  });

  async function send(line: object): Promise<Turn> {
    write(line);
    const { done, value } = await lines.next();
    if (!done) return JSON.parse(value) as Turn;
    await closed;
    throw new Error(`The driver ended:\n${stderr}`);
  }

  return {
    /** A person stops the run. */
    interrupt: () => child.kill('SIGUSR2'),

    /** Runs the agent with `script` as its model. Rejects if the framework ends the run by itself. */
    async run<T>(script: (model: Model) => Promise<T>): Promise<T> {
      let running = true;
      async function turn(line: object): Promise<Turn> {
        const next = await send(line);
        running = next.ended === undefined;
        if (running) return next;
        throw new Error(`The run ended: ${next.ended}`);
      }
      const { tools } = await turn({ prompt: 'Do the job.' });
      const call: Model['call'] = async (name, args) => (await turn({ id: randomUUID(), name, args })).shown;
      const outcome = await script({ tools, call }).catch(async (error: unknown) => {
        // The next test shares the driver.
        if (running) await send({}).catch(() => {});
        throw error;
      });
      const { ended } = await send({});
      if (ended !== 'done') throw new Error(`The run ended: ${ended}`);
      return outcome;
    },
  };
}

export type Agent = Awaited<ReturnType<typeof startAgent>>;
