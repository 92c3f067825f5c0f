import { McpCeleryError } from '../common/errors.js';
import { redact } from '../common/redact.js';

/** Prints the error that ends a command, and sets the exit code. Only an unexpected error has its stack. */
export function reportError(error: unknown): void {
  const details = error instanceof Error ? error.stack : error;
  const text = error instanceof McpCeleryError ? error.message : details;
  process.stderr.write(`${redact(String(text))}\n`);
  process.exitCode = 1;
}
