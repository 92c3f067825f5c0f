/** `true`, or Python's TLS options such as `ca_certs` and `cert_reqs`. */
export type SslSetting = boolean | Record<string, unknown> | null;

export interface TransportOptions {
  global_keyprefix?: string;
  /** Sentinel. */
  master_name?: string;
  sentinel_kwargs?: Record<string, unknown>;
  /** The rest is read for a Redis broker only. */
  priority_steps?: number[];
  sep?: string;
  visibility_timeout?: number;
  fanout_prefix?: boolean | string;
  unacked_key?: string;
  [other: string]: unknown;
}

export interface RouteOptions {
  queue?: string;
  exchange?: string;
  exchange_type?: string;
  routing_key?: string;
  priority?: number;
}

export type RouteMap = Record<string, string | RouteOptions>;

/** Celery's own settings, under Celery's names and with Celery's meanings. */
export interface CelerySettings {
  broker_url?: string | string[];
  broker_transport_options?: TransportOptions;
  broker_use_ssl?: SslSetting;
  result_backend?: string | null;
  result_backend_transport_options?: TransportOptions;
  redis_backend_use_ssl?: SslSetting;
  redis_username?: string;
  redis_password?: string;
  /** Seconds; the default `result_ttl`. */
  result_expires?: number | null;
  /** Not Celery's: the database behind `result_backend: django-db`. */
  django_database_url?: string;
  database_table_names?: { task?: string };
  database_table_schemas?: { task?: string };
  task_ignore_result?: boolean;
  task_routes?: RouteMap | RouteMap[];
  task_queues?: Record<string, Omit<RouteOptions, 'queue' | 'priority'> | null>;
  task_default_queue?: string;
  task_default_exchange?: string;
  task_default_exchange_type?: string;
  task_default_routing_key?: string;
  task_default_priority?: number;
  task_serializer?: string;
  result_serializer?: string;
  control_exchange?: string;
}

/** A failover list is written as a list, or as one text with `;` between the URLs. */
export function brokerUrl({ broker_url: url }: CelerySettings): string | undefined {
  return Array.isArray(url) ? url.join(';') : url;
}
