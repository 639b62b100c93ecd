// What `client.inspect` gives. All of it survives `JSON.stringify`.

/** A key, a name or a value: a string if it is UTF-8. Keys are cut at 256 bytes, and values at 512. */
export type Shown = string | Buffer;

/** The other end of a connection to a learner. */
export interface Origin {
  /** As `host:port`. */
  address: string;
  /** Empty without authentication. */
  user: string;
  /** What the client says that it is. */
  agent: string;
}

/** A lease, as the learner that answered has seen it since it started. */
export interface Tenure {
  /** Its id in decimal, for `BigInt`. */
  lease: string;
  /** How long the lease has existed, or the lock has been held or waited for. */
  forMs: number;
  /** It may be much longer: it began before the learner started or caught up, or in history that is compacted. */
  atLeast: boolean;
  /** The connection that last renewed the lease, if that was at this learner. */
  renewedBy: (Origin & { agoMs: number }) | undefined;
}

export interface LockContender extends Tenure {
  /** The fencing token. */
  revision: number;
  /** What it says of itself: a lock's `holder`, or a candidate's value. etcd's clients leave it empty for locks. */
  value: Shown;
}

export interface LockInfo {
  name: Shown;
  holder: LockContender;
  /** In their order: up to 100, and fewer in a long listing. */
  waiters: LockContender[];
  /** How many wait, listed or not. */
  waiting: number;
}

export interface LockListing {
  learner: string;
  locks: LockInfo[];
  more: boolean;
}

export interface LeaseInfo extends Tenure {
  ttlSeconds: number;
  remainingMs: number;
  keyCount: number;
  /** Up to three. */
  keys: Shown[];
}

export interface LeaseListing {
  learner: string;
  leases: LeaseInfo[];
  more: boolean;
}

/** In bytes as the quota counts them. */
export interface KeyUsage {
  prefix: Shown;
  keys: number;
  liveBytes: number;
  /** Older versions and deleted keys, which compaction frees. */
  historyBytes: number;
}

export interface SpaceListing {
  /** The largest first. */
  groups: KeyUsage[];
  /** Of all keys under the prefix, listed or not. */
  total: KeyUsage;
}

/** One connection. Counts are since it was made. */
export interface ClientInfo extends Origin {
  connectedMs: number;
  /** Calls, renewals, and the commands of batches. */
  requests: number;
  /** Calls and batches that failed. */
  errors: number;
  /** The times that its calls and batches took, added up. */
  requestMs: number;
  receivedBytes: number;
  sentBytes: number;
  openCalls: number;
  watches: number;
}

export interface ClientListing {
  learner: string;
  /** Those with the most traffic first. */
  clients: ClientInfo[];
  /** All connections, listed or not. */
  total: number;
}

export interface SlowRequest extends Origin {
  /** When it ended, by the learner's clock, in ISO 8601. */
  time: string;
  tookMs: number;
  /** As in the metrics. */
  operation: string;
  /** Of a batch: the kind of its first command. */
  command: string;
  commands: number;
  /** The first key, log or register that it names, or empty. */
  subject: Shown;
  /** The name of its gRPC status, or empty. */
  error: string;
}

export interface SlowListing {
  learner: string;
  /** The latest 256, oldest first. */
  requests: SlowRequest[];
  /** Since the learner started. */
  total: number;
  thresholdMs: number;
}
