import { pino } from 'pino';
import { redact } from './redact.js';

const asked = process.env.MCP_CELERY_LOG_LEVEL?.toLowerCase() ?? 'info';
const known = asked === 'silent' || asked in pino.levels.values;

/** JSON lines on stderr. Stdout belongs to the protocol. */
export const log = pino(
  {
    level: known ? asked : 'info',
    base: null,
    timestamp: pino.stdTimeFunctions.isoTime,
    formatters: { level: (level) => ({ level }) },
    hooks: { streamWrite: redact },
  },
  process.stderr,
);

if (!known) log.warn(`MCP_CELERY_LOG_LEVEL is "${asked}"; use debug, info, warn, error or silent.`);
