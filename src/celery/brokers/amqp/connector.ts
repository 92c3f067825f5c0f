import { messageOf } from '../../../common/errors.js';
import { withTimeout } from '../../../common/time.js';
import { ignore, Session } from './session.js';
import { labelOf, type AmqpAddress } from './url.js';

const NEXT_NODE_DELAY_MS = 500;
const HANDSHAKE_TIMEOUT_MS = 5000;
const HEARTBEAT_SECONDS = 5;

function explainError(error: unknown, { username, vhost }: AmqpAddress): string {
  const text = messageOf(error);
  if (error instanceof Error && error.name === 'AbortError') return 'it does not answer';
  if (text.includes('ACCESS-REFUSED')) return `it refused the login of the user "${username}"`;
  // amqplib drops RabbitMQ's own explanation at this step.
  if (text.startsWith('Expected ConnectionOpenOk'))
    return `the vhost "${vhost}" does not exist or is closed to the user "${username}"`;
  return text;
}

/** Opens connections to the first node of a failover list that answers. */
export class Connector {
  readonly name: string;
  private readonly connecting = new Set<AbortController>();
  private stopped = false;

  constructor(private addresses: AmqpAddress[]) {
    this.name = `broker (RabbitMQ at ${addresses.map(labelOf).join(', ')})`;
  }

  /** Tries the next node after a short delay while the earlier attempts go on, so an unresponsive node costs little. */
  async connectToAny(): Promise<Session> {
    const amqplib = await import('amqplib');
    const { addresses } = this;
    const attempts: Promise<Session>[] = [];
    const sockets = new Map<AmqpAddress, AbortController>();
    let winner: AmqpAddress | undefined;

    for (const address of addresses) {
      if (winner || this.stopped) break;
      const socket = new AbortController();
      sockets.set(address, socket);
      const attempt = this.connect(amqplib, address, socket).then((session) => {
        winner ??= address;
        return session;
      });
      attempts.push(attempt);
      await withTimeout(NEXT_NODE_DELAY_MS, Promise.race([attempt, Promise.any(attempts)]).catch(ignore));
    }

    try {
      const session = await Promise.any(attempts);
      this.addresses = addresses.toSorted((a, b) => Number(b === winner) - Number(a === winner));
      return session;
    } catch (error) {
      const reasons = (error as AggregateError).errors.map(messageOf);
      throw new Error([...new Set(reasons)].join('; ') || 'the bridge is shutting down');
    } finally {
      for (const [address, socket] of sockets) if (address !== winner) socket.abort();
    }
  }

  /** Aborts the connection attempts in progress, which would keep the process alive. */
  stop(): void {
    this.stopped = true;
    for (const socket of this.connecting) socket.abort();
  }

  private async connect(
    amqplib: typeof import('amqplib'),
    address: AmqpAddress,
    socket: AbortController,
  ): Promise<Session> {
    const { host, port, username, password, vhost, tls } = address;
    const timer = setTimeout(() => socket.abort(), HANDSHAKE_TIMEOUT_MS);
    const target = {
      protocol: tls ? 'amqps' : 'amqp',
      hostname: host,
      port,
      username,
      password,
      // amqplib URL-decodes the vhost.
      vhost: encodeURIComponent(vhost),
      heartbeat: HEARTBEAT_SECONDS,
    };
    const options = {
      ...tls,
      noDelay: true,
      signal: socket.signal,
      clientProperties: { connection_name: `mcp-celery-${process.pid}` },
    };
    this.connecting.add(socket);
    try {
      return new Session(this.name, await amqplib.connect(target, options), socket);
    } catch (error) {
      throw new Error(explainError(error, address));
    } finally {
      clearTimeout(timer);
      this.connecting.delete(socket);
    }
  }
}
