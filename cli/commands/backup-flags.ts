import type { ClientFlags } from '../connect.js';

export interface BackupFlags extends ClientFlags {
  force?: boolean;
  stale?: boolean;
  data?: string;
}

export interface RestoreFlags extends ClientFlags {
  check?: boolean;
  keepRevision?: boolean;
  scratch?: string;
  skipHashCheck?: boolean;
}

export interface ExportFlags {
  force?: boolean;
  scratch?: string;
  json?: boolean;
}
