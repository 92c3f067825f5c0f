import { pino } from 'pino';
import { redact } from './redact.js';
import { joinSentences } from './text.js';
import { escapeInvisible } from './visible.js';

const asked = process.env.MCP_CELERY_LOG_LEVEL?.toLowerCase() ?? 'info';
const known = asked === 'silent' || asked in pino.levels.values;

let plainly = false;

/** The audit log keeps its form. A job's failure is in the command's own output. */
function inWords(line: string): string {
  const { level, msg, err } = JSON.parse(line) as { level: string; msg: string; err?: { message?: string } };
  if (msg === 'audit') return line;
  if (msg === 'A job failed.') return '';
  return `${level === 'warn' ? 'warning' : level}: ${escapeInvisible(joinSentences(msg, err?.message) ?? '')}\n`;
}

/** The audit lines of one turn of the event loop share one write. Any other line may be a process's last. */
function write(line: string): void {
  const { stderr } = process;
  if (!stderr.writableCorked && line.endsWith('"msg":"audit"}\n')) {
    stderr.cork();
    process.nextTick(() => stderr.uncork());
  }
  stderr.write(line);
}

/** JSON lines on stderr. Stdout belongs to the protocol. */
export const log = pino(
  {
    level: known ? asked : 'info',
    base: null,
    timestamp: pino.stdTimeFunctions.isoTime,
    formatters: { level: (level) => ({ level }) },
    hooks: { streamWrite: redact },
  },
  { write: (line) => write(plainly ? inWords(line) : line) },
);

/** For a command that prints its own outcome: warnings become plain lines, unless the level is debug. */
export function logPlainly(): void {
  plainly = !log.isLevelEnabled('debug');
}

if (!known) log.warn(`MCP_CELERY_LOG_LEVEL is "${asked}"; use debug, info, warn, error or silent.`);
