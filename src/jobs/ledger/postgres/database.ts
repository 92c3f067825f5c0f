// What each new connection checks, and what each of PostgreSQL's errors means for a caller.
import { BackendError, ForbiddenError, messageOf, RefusedError } from '../../../common/errors.js';
import { codeOf } from '../../../sql/errors.js';
import { postgresTarget, type PostgresTarget } from '../../../sql/postgres.js';
import type { ServerAddress } from '../../../sql/url.js';
import { createFunctions } from './functions.js';
import { createTables, FUNCTIONS, namesIn, SCHEMA_VERSION, TABLES, type Names } from './schema.js';
import { Session } from './session.js';
import { identifier, literal, raw, sql, type Row, type Sql } from './sql.js';

const INSUFFICIENT_PRIVILEGE = '42501';
const NO_USABLE_SCHEMA = '3F000';
const READ_ONLY = '25006';
const UNDEFINED_TABLE = '42P01';
const LOCK_NOT_AVAILABLE = '55P03';
const ALREADY_CREATED = ['42P07', '23505'];
/** SQLSTATEs of a lost connection, a shutdown or a crash. These can follow a commit. */
const OUTAGE = /^(08|57P|58|XX)/;
const USE_THE_PRIMARY = 'Point state_url at the primary, or wait for the failover to end.';

export const SHOW_READ_ONLY = sql`SHOW transaction_read_only`;

/** Whether the server replied with an error, and so rolled the transaction back. */
function isRefusal(error: unknown): boolean {
  const { severity } = error as { severity?: string };
  return severity !== undefined && !['FATAL', 'PANIC'].includes(severity) && !OUTAGE.test(codeOf(error));
}

/** Whether a new connection could do better: it may lead to the new primary, and it creates missing tables. */
export function needsNewSession(error: unknown): boolean {
  return !isRefusal(error) || [READ_ONLY, UNDEFINED_TABLE].includes(codeOf(error));
}

export const isLockTimeout = (error: unknown): boolean => codeOf(error) === LOCK_NOT_AVAILABLE;

export class Database {
  /** Names the ledger in messages. */
  readonly name: string;
  readonly names: Names;
  private readonly target: PostgresTarget;
  private readonly schema: string | undefined;
  /** The role as the server knows it, which behind PgBouncer may not be the URL's user. */
  private role = '';

  constructor(address: ServerAddress) {
    this.target = postgresTarget(address);
    this.name = `job ledger (${this.target.label})`;
    this.schema = address.options.get('schema') ?? address.options.get('currentSchema');
    this.names = namesIn(this.schema);
  }

  connect(onLost: () => void): Promise<Session> {
    return this.target.connect((config) => Session.open(config, onLost));
  }

  /** Checks the server and the schema's version, and creates the tables if there are none. */
  async prepare(session: Session): Promise<void> {
    const select = async (query: Sql): Promise<Row> => (await session.transact([query]))[0]![0]!;
    const server = await select(sql`SELECT current_user AS role, current_schema() AS schema,
      pg_is_in_recovery() AS standby, current_setting('server_encoding') AS encoding`);
    this.role = identifier(String(server.role));
    // A standby lags, so even a read could answer not_found for a job that exists.
    if (server.standby) throw new RefusedError(`The ${this.name} is a read-only standby. ${USE_THE_PRIMARY}`);
    if (server.encoding !== 'UTF8' && server.encoding !== 'SQL_ASCII') {
      throw new RefusedError(
        `Point state_url at a database in UTF8. The ${this.name} is in ${String(server.encoding)}, which cannot hold every result.`,
      );
    }

    const schema = this.schema ?? (server.schema as string | null) ?? 'public';
    try {
      const { found } = await select(sql`SELECT to_regclass(${this.names.version}) AS found`);
      // The functions name their tables' schema, since a caller may have another search_path.
      const names = namesIn(schema);
      if (!found) {
        // One block, since a statement cannot be bound before the table that it names exists.
        const block = `BEGIN ${[createTables(names), ...createFunctions(names)].join(';')}; END`;
        await session.transact([raw(`DO ${literal(block)}`)], ['mcp-celery schema']);
      }
    } catch (error) {
      if ([INSUFFICIENT_PRIVILEGE, NO_USABLE_SCHEMA].includes(codeOf(error))) {
        throw this.forbidden(error, `USAGE, CREATE ON SCHEMA ${identifier(schema)}`);
      }
      // Another connection had the lock first.
      if (!ALREADY_CREATED.includes(codeOf(error))) throw error;
    }

    const { version } = await select(sql`SELECT max(version) AS version FROM ${raw(this.names.version)}`);
    if (Number(version) > SCHEMA_VERSION) {
      throw new RefusedError(
        `Upgrade this bridge: the ${this.name} has schema version ${Number(version)}, and this bridge knows version ${SCHEMA_VERSION}.`,
      );
    }
  }

  /**
   * Takes the rows of `SHOW_READ_ONLY`. A failover can fence the primary, or point PgBouncer at a standby, and leave
   * the connection open. Its reads would then be stale.
   */
  refuseReadOnly([row]: Row[]): void {
    if (row!.transaction_read_only === 'on')
      throw new RefusedError(`The ${this.name} is read-only. ${USE_THE_PRIMARY}`);
  }

  /** `sent`: the caller's transaction was sent, so without an answer it may have been committed. */
  explain(error: unknown, sent: boolean): BackendError {
    if (error instanceof BackendError) return error;
    if (!isRefusal(error))
      return new BackendError(`The ${this.name} did not answer: ${messageOf(error)}`, { uncertain: sent });
    if (codeOf(error) === INSUFFICIENT_PRIVILEGE) {
      const [functions, tables] = [FUNCTIONS, TABLES].map((all) =>
        all.map((it) => this.names[it]).join(', '),
      );
      const onFunction = FUNCTIONS.some((it) => messageOf(error).includes(namesIn()[it]));
      return this.forbidden(
        error,
        onFunction ? `EXECUTE ON FUNCTION ${functions}` : `SELECT, INSERT, UPDATE, DELETE ON ${tables}`,
      );
    }
    const advice = codeOf(error) === READ_ONLY ? `. ${USE_THE_PRIMARY}` : '';
    return new RefusedError(`The ${this.name} refused: ${messageOf(error)}${advice}`);
  }

  private forbidden(error: unknown, rights: string): ForbiddenError {
    return new ForbiddenError(
      `The ${this.name} refused: ${messageOf(error)}. Have an administrator run: GRANT ${rights} TO ${this.role};`,
    );
  }
}
