import { nextTick } from 'node:process';
import type { Writable } from 'node:stream';
import type { ChannelModel } from 'amqplib';
import { corkUntil } from '../../../common/connection/cork.js';

/**
 * Has the frames of one turn of the event loop share one write. amqplib writes each message by itself, and shows its
 * socket to no caller.
 */
export function corkWrites({ connection }: ChannelModel): void {
  const { stream } = connection as unknown as { stream: Writable };
  const write = stream.write.bind(stream);
  stream.write = (frame: Buffer) => {
    corkUntil(stream, nextTick);
    return write(frame);
  };
}
