import { randomUUID } from 'node:crypto';
import type { DispatchPlan, TaskCall } from '../jobs/backend.js';
import type { AsyncToolDef } from '../jobs/tool.js';
import type { Broker } from './brokers/broker.js';
import { linksFor } from './callbacks/links.js';
import { refuseMarkers } from './messages/markers.js';
import { ignoreResultOf, refuseEnvelopes, taskMessage } from './messages/message.js';
import { withPythonTypes } from './messages/python-types.js';
import { routeFor } from './messages/routing.js';
import type { OutcomeSources } from './outcome-sources.js';
import type { CelerySettings } from './settings.js';
import type { JobRoute } from './workers/locator.js';
import { Workflow, type PublishOptions } from './workflow/index.js';

/** Turns a call into the one message that starts its job. */
export class Sender {
  private readonly routes = new WeakMap<AsyncToolDef, JobRoute>();
  private readonly workflows = new WeakMap<TaskCall, Workflow>();
  private readonly replyTo = randomUUID();

  constructor(
    private readonly broker: Broker,
    private readonly outcomes: OutcomeSources,
    private readonly settings: CelerySettings,
  ) {}

  /** Whether the tool's outcomes are in a result backend that the bridge reads. */
  stores(tool: AsyncToolDef): boolean {
    return this.outcomes.store !== undefined && !(tool.ignoreResult ?? this.settings.task_ignore_result);
  }

  plan(call: TaskCall): DispatchPlan {
    refuseEnvelopes(call);
    refuseMarkers(call, this.settings);
    withPythonTypes(call);
    const { flow, weight = 1 } = this.workflowOf(call) ?? {};
    return {
      route: this.route(call.tool),
      flow,
      weight: weight > 1 ? weight : undefined,
      uncancellable: this.broker.uncancellable,
    };
  }

  async send(given: TaskCall): Promise<void> {
    const { tool, token } = given;
    const { store } = this.outcomes;
    const replyTo = store?.replyTo ? await store.replyTo() : this.replyTo;
    const workflow = this.workflowOf(given);
    const own = this.route(tool);
    const links = tool.callback
      ? await this.links(tool, workflow?.ids ?? [token], workflow?.routes ?? [own])
      : undefined;
    const { call, route, embed } = workflow
      ? workflow.start({ replyTo, links, ignoreResult: ignoreResultOf(tool, this.settings) })
      : { call: given, route: own, embed: links?.(token, own, true) };
    const message = taskMessage(call, this.settings, Date.now(), embed);
    const parcel = { replyTo, priority: route.priority, ...message };
    if (given.once && this.broker.publishOnce) await this.broker.publishOnce(parcel, route);
    else await this.broker.publish(parcel, route);
  }

  private workflowOf(call: TaskCall): Workflow | undefined {
    const { workflow } = call.tool;
    if (!workflow) return undefined;
    const run =
      this.workflows.get(call) ??
      new Workflow(call, workflow, this.route, this.outcomes.revokeOverwritesResult);
    this.workflows.set(call, run);
    return run;
  }

  private async links(
    tool: AsyncToolDef,
    ids: string[],
    routes: JobRoute[],
  ): Promise<PublishOptions['links']> {
    const { callbacks } = this.outcomes;
    const stored = this.stores(tool);
    const [queue] = await Promise.all([
      callbacks.prepareQueue(routes),
      stored || callbacks.events.expect(ids),
    ]);
    return (id, route, last) =>
      linksFor(id, {
        queue,
        workerQueue: route.queue,
        mode: last && tool.callback === 'result' ? 'result' : 'status',
        stored,
      });
  }

  private readonly route = (tool: AsyncToolDef): JobRoute => {
    const known = this.routes.get(tool);
    if (known) return known;
    const callback = tool.callback ? (this.stores(tool) ? 'also' : 'only') : undefined;
    const route: JobRoute = { ...routeFor(tool, this.settings), task: tool.task, callback };
    this.routes.set(tool, route);
    return route;
  };
}
