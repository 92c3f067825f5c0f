import { pino } from 'pino';
import { redact } from './redact.js';
import { joinSentences } from './text.js';
import { escapeInvisible } from './visible.js';

const requestedLevel = process.env.MCP_CELERY_LOG_LEVEL?.toLowerCase() ?? 'info';
const isKnownLevel = requestedLevel === 'silent' || requestedLevel in pino.levels.values;

let plainText = false;

/** Audit lines stay JSON. Job failures are dropped, because the command prints them itself. */
function toPlainText(line: string): string {
  const { level, msg, err } = JSON.parse(line) as { level: string; msg: string; err?: { message?: string } };
  if (msg === 'audit') return line;
  if (msg === 'A job failed.') return '';
  return `${level === 'warn' ? 'warning' : level}: ${escapeInvisible(joinSentences(msg, err?.message) ?? '')}\n`;
}

/** JSON lines on stderr. Stdout belongs to the protocol. */
export const log = pino(
  {
    level: isKnownLevel ? requestedLevel : 'info',
    base: null,
    timestamp: pino.stdTimeFunctions.isoTime,
    formatters: { level: (level) => ({ level }) },
    hooks: { streamWrite: redact },
  },
  { write: (line) => void process.stderr.write(plainText ? toPlainText(line) : line) },
);

/** For CLI commands: logs plain text instead of JSON, unless the level is debug. */
export function usePlainTextLogs(): void {
  plainText = !log.isLevelEnabled('debug');
}

if (!isKnownLevel)
  log.warn(`MCP_CELERY_LOG_LEVEL is "${requestedLevel}"; use debug, info, warn, error or silent.`);
