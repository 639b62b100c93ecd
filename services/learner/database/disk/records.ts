import { type CheckedRow, checksumOf, type Disk } from './disk.js';

export type RecordKind = 'meta' | 'core' | 'lease' | 'log' | 'register' | 'users';

const PAGE_ROWS = 64;

/** Small named values of one kind. */
export class Records {
  constructor(
    private readonly disk: Disk,
    private readonly kind: RecordKind,
  ) {}

  get(name: string): Buffer | undefined {
    const sql = 'SELECT checksum, data FROM records WHERE kind = ? AND name = ?';
    const row = this.disk.get<CheckedRow>(sql, this.kind, name);
    return row && this.disk.verified(this.label(name), row);
  }

  /** Only inside `Disk.commit`. Null deletes. Returns by how much the number of records changed. */
  set(name: string, data: Buffer | null): number {
    if (data === null) return -this.disk.run('DELETE FROM records WHERE kind = ? AND name = ?', this.kind, name);
    const values = [checksumOf(this.label(name), data), data, this.kind, name];
    if (this.disk.run('UPDATE records SET checksum = ?, data = ? WHERE kind = ? AND name = ?', ...values) > 0) return 0;
    return this.disk.run('INSERT INTO records (checksum, data, kind, name) VALUES (?, ?, ?, ?)', ...values);
  }

  setJson(name: string, value: object | undefined): number {
    return this.set(name, value === undefined ? null : Buffer.from(JSON.stringify(value)));
  }

  /** In order of name. No query stays open in between, so the table may be written meanwhile. */
  *entries(pageRows = PAGE_ROWS): Generator<[string, Buffer]> {
    const sql = `SELECT name, checksum, data FROM records WHERE kind = ? AND name >= ? ORDER BY name LIMIT ${pageRows}`;
    for (let from = ''; ; ) {
      const rows = this.disk.all<CheckedRow & { name: string }>(sql, this.kind, from);
      for (const row of rows) {
        const data = this.disk.verified(this.label(row.name), row);
        from = `${row.name}\0`;
        yield [row.name, data];
      }
      if (rows.length < pageRows) return;
    }
  }

  /** Like `entries`, and fails unless there are `count`: a checksum cannot tell that a whole row is gone. */
  *load(count: number): Generator<[string, Buffer]> {
    let found = 0;
    for (const entry of this.entries()) {
      found++;
      yield entry;
    }
    this.checkCount(count, found);
  }

  checkCount(count: number, found = this.count()): void {
    if (found !== count) throw this.disk.damage(`it holds ${found} ${this.kind} records instead of ${count}`);
  }

  private count(): number {
    return this.disk.get<{ n: number }>('SELECT count(*) AS n FROM records WHERE kind = ?', this.kind)?.n ?? 0;
  }

  private label(name: string): string {
    return `${this.kind} ${JSON.stringify(name)}`;
  }
}
