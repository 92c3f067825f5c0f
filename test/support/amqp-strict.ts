import { once } from 'node:events';
import { type AddressInfo, connect, createServer } from 'node:net';
import { defer } from './cleanup.js';

const GREETING_BYTES = 8;
const NAME_AT = 13;
const PASSIVE = 1;
const [EXCHANGE_DECLARE, QUEUE_DECLARE] = [0x28000a, 0x32000a];

function withoutPassiveFlag(frame: Buffer, names: RegExp): Buffer {
  const method = frame[0] === 1 && frame.readUInt32BE(7);
  if (method !== EXCHANGE_DECLARE && method !== QUEUE_DECLARE) return frame;
  const after = (text: number) => text + 1 + frame[text]!;
  const end = after(NAME_AT);
  if (!names.test(frame.toString('utf8', NAME_AT + 1, end))) return frame;
  frame[method === QUEUE_DECLARE ? end : after(end)]! &= ~PASSIVE;
  if (method === QUEUE_DECLARE || frame[end] !== 0) return frame;
  // A passive declare names no type of exchange.
  const typed = Buffer.concat([frame.subarray(0, end), Buffer.from('\x06direct'), frame.subarray(end + 1)]);
  typed.writeUInt32BE(typed.length - 8, 3);
  return typed;
}

/**
 * A proxy that makes any RabbitMQ behave like 4.2.6 for a user without the configure permission on `names`. It clears
 * the passive flag of their declares, which every version then refuses with 403. Returns the proxy's port.
 */
export async function startStrictProxy(port: number, names: RegExp): Promise<number> {
  const server = createServer({ noDelay: true }, (client) => {
    const target = connect({ host: '127.0.0.1', port, noDelay: true });
    let [buffered, greeted] = [Buffer.alloc(0), false];
    client.on('data', (chunk: Buffer) => {
      buffered = Buffer.concat([buffered, chunk]);
      while (buffered.length >= GREETING_BYTES) {
        const size = greeted ? buffered.readUInt32BE(3) + 8 : GREETING_BYTES;
        if (buffered.length < size) return;
        const frame = buffered.subarray(0, size);
        target.write(greeted ? withoutPassiveFlag(frame, names) : frame);
        [buffered, greeted] = [buffered.subarray(size), true];
      }
    });
    client.on('error', () => {}).on('close', () => target.destroy());
    target.on('error', () => client.destroy()).pipe(client);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  defer(() => void server.close());
  return (server.address() as AddressInfo).port;
}
