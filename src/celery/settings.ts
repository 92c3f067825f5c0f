/** Celery's own settings, under Celery's names and with Celery's meanings. */
export interface CelerySettings {
  broker_url?: string;
  result_backend?: string;
  /** Seconds; the default `result_ttl`. */
  result_expires?: number | null;
  task_default_queue?: string;
  task_serializer?: string;
  result_serializer?: string;
  control_exchange?: string;
}
