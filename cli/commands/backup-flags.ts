import type { ClientFlags } from '../connect.js';

export interface BackupFlags extends ClientFlags {
  force?: boolean;
  stale?: boolean;
}
