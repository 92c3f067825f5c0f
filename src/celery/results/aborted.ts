import { resultFormat, serializerNamed } from '../messages/serializers.js';
import type { CelerySettings } from '../settings.js';

/** The state that `AbortableTask.is_aborted` checks for. */
export const ABORTED = 'ABORTED';

function pickledText(text: string): Buffer {
  const bytes = Buffer.concat([Buffer.from('X\0\0\0\0'), Buffer.from(text)]);
  bytes.writeUInt32LE(bytes.length - 5, 1);
  return bytes;
}

/** Pickles a dict of strings, `None` and empty lists, in protocol 2. */
function pickled(fields: Record<string, string | null | never[]>): Buffer {
  const items = Object.entries(fields)
    .flat()
    .map((it) => (typeof it === 'string' ? pickledText(it) : Buffer.from(it ? ']' : 'N')));
  return Buffer.concat([Buffer.from('\x80\x02}(', 'latin1'), ...items, Buffer.from('u.')]);
}

/** What `AbortableAsyncResult.abort()` stores in a key-value backend. */
export function abortedRecord(token: string, settings: CelerySettings): Buffer {
  const meta = {
    status: ABORTED,
    result: null,
    traceback: null,
    children: [],
    date_done: null,
    task_id: token,
  };
  const format = resultFormat(settings);
  return format === 'pickle' ? pickled(meta) : serializerNamed(format).encode(meta).body;
}
