import Database from 'better-sqlite3';

/** SQLite's words, if this error or its cause says that a file's contents are damaged. */
export function damageIn(error: unknown): string | undefined {
  if (error instanceof Database.SqliteError)
    return /^SQLITE_(CORRUPT|NOTADB)/.test(error.code) ? error.message : undefined;
  return error instanceof Error ? damageIn(error.cause) : undefined;
}
