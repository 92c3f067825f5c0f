import { McpCeleryError } from '../../common/errors.js';
import { redact } from '../../common/redact.js';

/** An error or warning at an offset in a file's text. */
export interface Diagnostic {
  offset: number;
  message: string;
  /** The offset of the YAML alias through which the value was reached. */
  aliasOffset?: number;
}

/** Formats diagnostics as `file:line:column: message`, which editors and terminals link, in source order. */
export function formatDiagnostics(file: string, text: string, diagnostics: Diagnostic[]): string[] {
  const starts = [0, ...Array.from(text.matchAll(/\n/g), ({ index }) => index + 1)];
  const lineOf = (offset: number): number => starts.findLastIndex((start) => start <= offset) + 1;
  const lines = diagnostics
    .toSorted((a, b) => a.offset - b.offset)
    .map(({ offset, aliasOffset, message }) => {
      const line = lineOf(offset);
      const column = offset - (starts[line - 1] ?? 0) + 1;
      const alias = aliasOffset === undefined ? '' : ` (through the alias on line ${lineOf(aliasOffset)})`;
      return `${file}:${line}:${column}: ${redact(message)}${alias}`;
    });
  return [...new Set(lines)];
}

export function diagnosticsError(file: string, text: string, diagnostics: Diagnostic[]): McpCeleryError {
  return new McpCeleryError(formatDiagnostics(file, text, diagnostics).join('\n'));
}
