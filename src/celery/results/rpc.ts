import type { BackendHost } from '../../jobs/backend.js';
import type { TaskInfo } from '../../jobs/status.js';
import type { Broker } from '../brokers/broker.js';
import { Inbox } from './inbox.js';
import { decodeRecord } from './record.js';
import { limitOf, maxBytesFor } from './size.js';
import { stateFromHead } from './state/unloaded.js';
import type { ResultStore } from './store.js';

/** With `rpc://`, each state is a message that can be consumed only once. */
export class RpcResults implements ResultStore {
  private inbox: Inbox | undefined;

  constructor(private readonly broker: Broker) {}

  open(host: BackendHost): void {
    const limit = limitOf(host);
    this.inbox = new Inbox(
      this.broker,
      async () => `mcp-celery.results.${await host.ledgerId()}`,
      (body, token) => host.deliver(decodeRecord(token, body, limit) ?? stateFromHead(token, body, limit)),
      maxBytesFor(limit),
      true,
    );
  }

  replyTo(): Promise<string> {
    return this.opened().prepare();
  }

  /** There is nothing to look up. This consumes the queued states, which go straight to the ledger. */
  async read(): Promise<TaskInfo[]> {
    await this.opened().read();
    return [];
  }

  watch(tokens: string[]): Promise<void> {
    return Promise.resolve(this.inbox?.watch(tokens));
  }

  unwatch(tokens: string[]): Promise<void> {
    return Promise.resolve(this.inbox?.unwatch(tokens));
  }

  close(): Promise<void> {
    return Promise.resolve(this.inbox?.close());
  }

  private opened(): Inbox {
    if (!this.inbox) throw new Error('rpc:// results need a running server.');
    return this.inbox;
  }
}
