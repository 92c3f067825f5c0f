import type { Channel, MessageProperties } from 'amqplib';
import { HEAD_BYTES } from '../../results/size.js';

/** amqplib's decoded frame: a method, a message's header with its `size`, or a part of a body. */
interface Frame {
  size?: number;
  content?: Buffer;
  fields?: MessageProperties;
}

/**
 * Keeps only the head of each body that `admit` refuses, and discards the rest as it arrives. AMQP announces a body's
 * size in a header frame, but amqplib shows that to no caller, so this wraps the method that takes a channel's frames.
 */
export function clipBodies(
  channel: Channel,
  admit: (size: number, properties: MessageProperties) => boolean,
): void {
  const receiver = channel as unknown as { accept(frame: Frame): void };
  const accept = receiver.accept.bind(receiver);
  let clipped: { header: Frame; head?: Buffer; remaining: number } | undefined;
  receiver.accept = (frame) => {
    const { size, fields, content } = frame;
    if (size && fields && !admit(size, fields)) {
      clipped = { header: frame, remaining: size };
      return;
    }
    if (!clipped || !content) return accept(frame);
    const head = clipped.head ?? Buffer.from(content.subarray(0, HEAD_BYTES));
    clipped = { ...clipped, head, remaining: clipped.remaining - content.length };
    if (clipped.remaining > 0) return;
    const { header } = clipped;
    clipped = undefined;
    accept({ ...header, size: head.length });
    accept({ ...frame, content: head });
  };
}
