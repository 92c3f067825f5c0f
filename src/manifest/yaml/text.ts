import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { McpCeleryError, messageOf } from '../../common/errors.js';
import { redact } from '../../common/redact.js';

function readBytes(file: string): Buffer {
  try {
    return readFileSync(file);
  } catch (error) {
    const reasons: Record<string, string> = {
      ENOENT: `no such file (looked for ${resolve(file)})`,
      EISDIR: 'is a directory; name the manifest file in it',
      EACCES: 'cannot be read: permission denied',
    };
    const reason =
      reasons[(error as NodeJS.ErrnoException).code ?? ''] ?? `cannot be read: ${messageOf(error)}`;
    throw new McpCeleryError(redact(`${file}: ${reason}`));
  }
}

function detectEncoding(bytes: Buffer): string {
  const bom = bytes.toString('hex', 0, 2);
  // Without a byte-order mark, UTF-16 is recognized by the zero byte in each ASCII character.
  const zero = bytes.indexOf(0);
  if (bom === 'fffe') return 'utf-16le';
  if (bom === 'feff') return 'utf-16be';
  if (zero === -1) return 'utf-8';
  const zeros = (parity: number): number =>
    bytes.filter((byte, at) => byte === 0 && at % 2 === parity).length;
  const [even, odd] = [zeros(0), zeros(1)];
  if (even + odd < bytes.length / 8) return 'utf-8';
  return odd > even ? 'utf-16le' : 'utf-16be';
}

function lineAndColumn(text: string, index: number): string {
  const lines = text.slice(0, index).split(/\r\n?|\n/);
  return `${lines.length}:${(lines.at(-1)?.length ?? 0) + 1}`;
}

/** Reads UTF-8 or UTF-16 text, dropping the byte-order mark and normalizing line ends. Rejects other encodings. */
export function readText(file: string): string {
  const bytes = readBytes(file);
  const encoding = detectEncoding(bytes);
  const text = new TextDecoder(encoding).decode(bytes);
  const damaged = encoding === 'utf-8' && isUtf8(bytes) ? -1 : text.indexOf('\ufffd');
  const bad = damaged === -1 ? text.indexOf('\0') : damaged;
  if (bad !== -1) {
    throw new McpCeleryError(
      `${file}:${lineAndColumn(text, bad)}: is not valid ${encoding.toUpperCase()} text; save the file as UTF-8`,
    );
  }
  return text.replace(/^\ufeff+/, '').replace(/\r+\n|\r/g, '\n');
}
