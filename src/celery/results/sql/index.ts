import { dirname, resolve } from 'node:path';
import { McpCeleryError } from '../../../common/errors.js';
import type { CelerySettings } from '../../settings.js';
import type { ResultStore } from '../store.js';
import type { Driver, Table } from './connection.js';
import { djangoLayout, sqlalchemyLayout, type Layout } from './layouts.js';
import { mysql } from './mysql.js';
import { postgres } from './postgres.js';
import { sqlite } from './sqlite.js';
import { SqlResults } from './store.js';
import { parseDatabaseUrl, type DatabaseAddress } from './url.js';

const SQLALCHEMY = /^(db|database)\+/;

/** The store for `db+` or `django-db`. It loads its driver and connects when first read. */
export function sqlResults(url: string, settings: CelerySettings): ResultStore {
  if (SQLALCHEMY.test(url)) {
    return store(
      parseDatabaseUrl(url.replace(SQLALCHEMY, ''), manifestDirOf(settings)),
      sqlalchemyLayout(settings),
    );
  }
  try {
    if (!settings.django_database_url) {
      throw new McpCeleryError(
        "is missing. Set it to Django's database, such as postgresql://user:password@host/name.",
      );
    }
    const address = parseDatabaseUrl(settings.django_database_url, manifestDirOf(settings));
    return store(address, djangoLayout(address.dialect, settings));
  } catch (error) {
    if (!(error instanceof McpCeleryError)) throw error;
    throw new McpCeleryError(`is django-db, but celery.django_database_url ${error.message}`);
  }
}

function store(address: DatabaseAddress, layout: Layout): ResultStore {
  return new SqlResults(driverFor(address, layout.table), layout);
}

function driverFor(address: DatabaseAddress, table: Table): Driver {
  if (address.dialect === 'sqlite') return sqlite(address, table);
  return address.dialect === 'mysql' ? mysql(address, table) : postgres(address, table);
}

/** A symbol, so that it goes along with copies of the settings and is no key of a manifest. */
const FOLDER = Symbol('the folder of the manifest');

type Placed = CelerySettings & { [FOLDER]?: string };

/** Has a SQLite file looked for beside the manifest too. That is done at each read, as a worker may yet create it. */
export function withManifestDir(settings: CelerySettings, manifest: string): Placed {
  const urls = [settings.result_backend, settings.django_database_url];
  const relative = urls.some((url) => /^[\w+]+:\/\/\/(?!\/)/.test(url ?? ''));
  return relative ? { ...settings, [FOLDER]: dirname(resolve(manifest)) } : settings;
}

export const manifestDirOf = (settings: Placed): string | undefined => settings[FOLDER];
