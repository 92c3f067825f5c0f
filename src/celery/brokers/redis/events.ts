import { RedisConnection } from '../../../redis/connection.js';
import { truncateReplies } from '../../../redis/truncate.js';
import type { RedisAddress } from '../../../redis/url.js';
import { SMALL_BYTES } from '../../results/size.js';
import type { EventHandler, TaskEvents } from '../broker.js';
import { unwrap } from '../envelope.js';

/**
 * Task events on Redis, which arrive by pub/sub. They have a connection of their own while subscribed. A long event is
 * cut off, and so ignored.
 */
export class RedisEvents implements TaskEvents {
  private connection: RedisConnection | undefined;

  constructor(
    private readonly address: RedisAddress,
    private readonly channelPrefixes: string[],
  ) {}

  async subscribe(onEvent: EventHandler): Promise<void> {
    this.connection ??= new RedisConnection('broker', this.address, (client) => {
      truncateReplies(client, SMALL_BYTES);
      client.on('pmessage', (_pattern: string, _channel: string, text: string) => {
        const body = unwrap(text)?.body;
        if (body) onEvent(body);
      });
    });
    const patterns = this.channelPrefixes.map((prefix) => `${prefix.replace(/[*?[\]\\]/g, '\\$&')}/task.*`);
    await this.connection.run((redis) => redis.psubscribe(...patterns));
  }

  async unsubscribe(): Promise<void> {
    const { connection } = this;
    this.connection = undefined;
    await connection?.close();
  }
}
