import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** A Jest reporter that prints a summary table. Each run appends its row to the file `FAULT_ROWS`. */
export default class Table {
  dir = mkdtempSync(join(tmpdir(), 'mcp-celery-'));
  file = join(this.dir, 'rows.jsonl');

  constructor() {
    writeFileSync((process.env.FAULT_ROWS = this.file), '');
  }

  onRunComplete() {
    const lines = readFileSync(this.file, 'utf8').split('\n').filter(Boolean).sort();
    rmSync(this.dir, { recursive: true });
    /** @type {Record<string, string | number>[]} */
    const rows = lines.map((line) => JSON.parse(line));
    if (!rows[0]) return;
    const names = Object.keys(rows[0]);
    const total = names.map((name) => {
      const values = rows.map((row) => Number(row[name]));
      if (name.startsWith('slowest')) return Math.max(...values);
      return { deployment: 'all', seed: '' }[name] ?? values.reduce((sum, it) => sum + it);
    });
    const cells = [names, names.map(() => '---'), ...rows.map(Object.values), total];
    const width = (/** @type {number} */ at) => Math.max(...cells.map((row) => String(row[at]).length));
    for (const row of cells)
      process.stdout.write(`| ${row.map((it, at) => String(it).padEnd(width(at))).join(' | ')} |\n`);
  }
}
