/** Why an etcd snapshot cannot be imported. */
export class SnapshotError extends Error {
  constructor(why: string) {
    super(`the etcd snapshot ${why}`);
  }
}

export function damaged(what: string): SnapshotError {
  return new SnapshotError(`is damaged: ${what}`);
}
