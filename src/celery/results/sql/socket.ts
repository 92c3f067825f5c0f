import type { Socket } from 'node:net';
import { codeOf, type Connection } from './connection.js';

const QUERY_IDLE_TIMEOUT_MS = 2400;
/** A database that sleeps when idle takes a while to wake. */
const CONNECT_IDLE_TIMEOUT_MS = 5000;
const IDLE_CHECK_INTERVAL_MS = 200;

/** Destroys the socket if nothing arrives on it for `ms`. A large response may take as long as it needs. */
async function withIdleTimeout<T>(socket: Socket, ms: number, work: Promise<T>): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  const timedOut = new Promise<never>((_resolve, reject) => {
    let [received, idleMs] = [socket.bytesRead, 0];
    // Counted in ticks, so that a blocked event loop is not mistaken for an unresponsive server.
    timer = setInterval(() => {
      idleMs = socket.bytesRead === received ? idleMs + IDLE_CHECK_INTERVAL_MS : 0;
      received = socket.bytesRead;
      if (idleMs < ms) return;
      reject(new Error('it does not answer'));
      socket.destroy();
    }, IDLE_CHECK_INTERVAL_MS);
  });
  try {
    return await Promise.race([work, timedOut]);
  } finally {
    clearInterval(timer);
  }
}

/** What the PostgreSQL and MySQL drivers each do in their own way. */
interface ServerClient extends Omit<Connection, 'close'> {
  connect(): Promise<unknown>;
  end(): Promise<void>;
  /** The error code for a table that does not exist. */
  missingTableCode: string;
}

/** Connects the client that uses `socket`, and puts an idle timeout on each of its requests. */
export async function connectClient(
  socket: Socket,
  onLost: () => void,
  client: ServerClient,
): Promise<Connection> {
  await withIdleTimeout(socket, CONNECT_IDLE_TIMEOUT_MS, client.connect()).catch((error: unknown) => {
    socket.destroy();
    throw error;
  });
  socket.once('close', onLost);
  return {
    columnNames: () => withIdleTimeout(socket, QUERY_IDLE_TIMEOUT_MS, client.columnNames()),
    select: (columns, tokens) =>
      withIdleTimeout(socket, QUERY_IDLE_TIMEOUT_MS, client.select(columns, tokens)).catch(
        (error: unknown) => {
          if (codeOf(error) === client.missingTableCode) return undefined;
          throw error;
        },
      ),
    write: (sql, token) => withIdleTimeout(socket, QUERY_IDLE_TIMEOUT_MS, client.write(sql, token)),
    close() {
      client.end().catch(() => {});
      socket.destroySoon();
    },
  };
}
