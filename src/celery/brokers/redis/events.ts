import { RedisConnection } from '../../../redis/connection.js';
import type { RedisAddress } from '../../../redis/url.js';
import type { EventHandler } from '../broker.js';
import { unwrap } from '../envelope.js';

/** Task events on Redis, which are published on channels. They get a connection for as long as they are wanted. */
export class RedisEvents {
  private link: RedisConnection | undefined;

  constructor(
    private readonly address: RedisAddress,
    private readonly channelStarts: string[],
  ) {}

  async listen(hear: EventHandler | undefined): Promise<void> {
    if (!hear) {
      const { link } = this;
      this.link = undefined;
      return link?.close();
    }
    this.link ??= new RedisConnection('broker', this.address, (client) =>
      client.on('pmessage', (_pattern: string, _channel: string, text: string) => {
        const body = unwrap(text)?.body;
        if (body) hear(body);
      }),
    );
    const patterns = this.channelStarts.map((start) => `${start.replace(/[*?[\]\\]/g, '\\$&')}/task.*`);
    await this.link.run((redis) => redis.psubscribe(...patterns));
  }
}
