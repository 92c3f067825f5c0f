import { connect, type NetConnectOpts } from 'node:net';
import type { ConnectionOptions, ResultSetHeader, RowDataPacket, SslOptions } from 'mysql2';
import {
  codeOf,
  selectFrom,
  CONNECT_IDLE_TIMEOUT_MS,
  QUERY_IDLE_TIMEOUT_MS,
  withIdleTimeout,
  type Connection,
  type Driver,
  type Row,
  type Table,
} from './connection.js';
import { tlsFor } from './tls.js';
import type { ServerAddress } from './url.js';

const SESSION = [
  'SET SESSION TRANSACTION READ ONLY',
  // Without autocommit, the first query's snapshot would hide every later result.
  'SET SESSION autocommit = 1, SESSION lock_wait_timeout = 2',
];

export function mysql(address: ServerAddress, table: Table): Driver {
  const { host = 'localhost', port = 3306, socket, user, password, database } = address;
  const tls = tlsFor(address);
  const ssl = tls && ({ ...tls.options, verifyIdentity: !tls.options.checkServerIdentity } as SslOptions);
  const target = socket ? { path: socket } : { host, port, noDelay: true };
  const config: ConnectionOptions = { host, port, user, password, database, flags: ['-LOCAL_FILES'] };
  const sql = selectFrom(table, '`');

  return {
    dialect: 'mysql',
    label: `MySQL at ${socket ?? `${host}:${port}`}`,
    open: (onLost) =>
      open(target, { ...config, ssl }, sql, onLost).catch((error: unknown) => {
        if (!tls?.optional || codeOf(error) !== 'HANDSHAKE_NO_SSL_SUPPORT') throw error;
        return open(target, config, sql, onLost);
      }),
  };
}

async function open(
  target: NetConnectOpts,
  config: ConnectionOptions,
  sql: string,
  onLost: () => void,
): Promise<Connection> {
  const { createConnection } = await import('mysql2');
  // mysql2 gives TLS no name for an IP address, and Node would then check the certificate against "localhost".
  const socket = Object.assign(connect(target), { _host: config.host });
  socket.on('error', () => {});
  const raw = createConnection({ ...config, stream: socket });
  raw.on('error', () => socket.destroy());
  const client = raw.promise();

  async function prepare(): Promise<void> {
    await client.connect();
    for (const statement of SESSION) await client.query(statement);
  }
  try {
    await withIdleTimeout(socket, CONNECT_IDLE_TIMEOUT_MS, prepare());
  } catch (error) {
    socket.destroy();
    throw error;
  }
  socket.once('close', onLost);

  async function select(tokens: string[]): Promise<Row[] | undefined> {
    // Each number of parameters is another prepared statement, and the server has room for only so many.
    const length = 2 ** Math.ceil(Math.log2(tokens.length));
    const values = Array.from({ length }, (_, index) => tokens[index] ?? tokens[0]!);
    try {
      return (
        await client.execute<RowDataPacket[]>(`${sql} IN (${values.map(() => '?').join()})`, values)
      )[0];
    } catch (error) {
      if (codeOf(error) === 'ER_NO_SUCH_TABLE') return undefined;
      throw error;
    }
  }
  async function write(statement: string, token: string): Promise<number> {
    await client.query('SET SESSION TRANSACTION READ WRITE');
    return (await client.execute<ResultSetHeader>(statement, [token]))[0].affectedRows;
  }
  return {
    select: (tokens) => withIdleTimeout(socket, QUERY_IDLE_TIMEOUT_MS, select(tokens)),
    write: (statement, token) => withIdleTimeout(socket, QUERY_IDLE_TIMEOUT_MS, write(statement, token)),
    close() {
      client.end().catch(() => {});
      socket.destroySoon();
    },
  };
}
