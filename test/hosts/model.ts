import { EventEmitter, on } from 'node:events';
import { createServer, type ServerResponse } from 'node:http';
import { json } from 'node:stream/consumers';
import { replyIn } from '../frameworks/model.js';
import { listenOnLoopback } from '../support/http.js';
import type { Reply } from '../support/index.js';
import type { Call, ModelApi, Prompt } from './model-apis.js';

const HINT = /Call (\w+) with (.*?)\.(?: |$)/;
const HINTED_ARGUMENT = /(\w+): (\d+(?:\.\d+)?)/g;
const MAX_CALLS = 60;

/** The model's side of one run of a host. It knows only what the host's requests hold. */
export interface Model {
  /** The first request, whole. */
  firstRequest: string;
  /** Calls one of the bridge's tools, and gives the reply as the host shows it. */
  call(call: Call): Promise<Reply>;
}

export interface Step extends Call {
  reply: Reply;
}

/** Serves a provider's API on loopback. Each request of the host waits until the script answers it. */
export async function serveModel(api: ModelApi) {
  const events = new EventEmitter();
  const requests = on(events, 'request');
  const server = createServer((request, response) => {
    if (request.method !== 'POST' || !request.url?.includes(api.path)) return response.writeHead(404).end();
    json(request).then(
      (body) => events.emit('request', body, response),
      () => response.destroy(),
    );
  });

  /** @param hostEnded Rejects when the host exits, which fails a script that still waits for a request. */
  async function play<T>(script: (model: Model) => Promise<T>, hostEnded: Promise<never>): Promise<T> {
    let response: ServerResponse;
    let prompt: Prompt;
    let calls = 0;

    async function nextRequest(): Promise<string> {
      const [body, pending] = (await Promise.race([requests.next(), hostEnded])).value;
      [prompt, response] = [api.read(body), pending];
      return JSON.stringify(body);
    }

    function answer(messages: object[]): void {
      response.writeHead(200, { 'content-type': 'text/event-stream' });
      response.end(messages.map((message) => `data: ${JSON.stringify(message)}\n\n`).join(''));
    }

    async function call({ name, args }: Call): Promise<Reply> {
      const tool = prompt.tools.find((it) => it.name === api.toolName(name));
      if (!tool) throw new Error(`The host offers no ${name}: ${prompt.tools.map((it) => it.name).join()}`);
      // Gemini CLI adds this argument to every schema, and tells the model to send it.
      const added = tool.arguments.includes('wait_for_previous') && { wait_for_previous: true };
      answer(api.call({ name: tool.name, args: { ...args, ...added } }, `call_${++calls}`));
      await nextRequest();
      const reply = replyIn(prompt.lastMessage);
      // A host's own message can quote the arguments, and so have a token too.
      if (reply?.status ?? reply?.error) return reply;
      throw new Error(`Call ${calls}, of ${name}, got no reply: ${JSON.stringify(prompt.lastMessage)}`);
    }

    const outcome = await script({ firstRequest: await nextRequest(), call });
    answer(api.say('Done.'));
    return outcome;
  }

  return { url: await listenOnLoopback(server), play };
}

function hintedCall({ message = '', token }: Reply): Call | undefined {
  const [, name, rest = ''] = HINT.exec(message) ?? [];
  const numbers = [...rest.matchAll(HINTED_ARGUMENT)].map(([, key, value]) => [key, Number(value)]);
  return name ? { name, args: { token, ...Object.fromEntries(numbers) } } : undefined;
}

/**
 * Makes the first call, then the call that each reply names, until a reply names none.
 * @param afterStep Runs after each reply, with the steps so far.
 */
export async function followHints(model: Model, first: Call, afterStep?: (steps: Step[]) => unknown) {
  const steps: Step[] = [];
  for (let next: Call | undefined = first; next; next = hintedCall(steps.at(-1)!.reply)) {
    if (steps.length === MAX_CALLS) throw new Error(`The hints never end: ${JSON.stringify(steps.at(-1))}`);
    steps.push({ ...next, reply: await model.call(next) });
    await afterStep?.(steps);
  }
  return { steps, reply: steps.at(-1)!.reply };
}
