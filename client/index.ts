import './esm-bundle.js';

export type { Bytes, Keys, Value } from './bytes.js';
export { Client } from './client.js';
export type {
  Alarm,
  ClusterStatus,
  InitResult,
  Members,
  MembershipOptions,
  Mode,
  ProcessStatus,
  QuorumSizes,
  StorageStatus,
} from './cluster.js';
export { type ErrorCode, type Outcome, SynodError } from './errors.js';
export type { Inspector, ListingOptions, SpaceOptions } from './inspect.js';
export type * from './inspection.js';
export type {
  DeleteOptions,
  DeleteResult,
  KeyValue,
  LeaseId,
  PutOptions,
  PutResult,
  RangeOptions,
  RangeResult,
} from './kv.js';
export type { Lease, LeaseOptions } from './lease.js';
export type { CampaignOptions, Election, Lock, LockOptions } from './lock.js';
export type { AppendOptions, Log, LogEntry, LogInfo, LogReadOptions, Retention, TailOptions } from './log.js';
export { CommandRejectedError } from './machine/outcomes.js';
export {
  type ReplicatedMachine,
  type ReplicateOptions,
  replicate,
  type StateMachine,
  type SubmitOptions,
} from './machine/replicated-machine.js';
export type { CallOptions, ClientOptions, ReadOptions, TlsOptions } from './options.js';
export type { Recovery, RecoveryReport, Remains } from './recovery.js';
export type { Decision, Register } from './register.js';
export type { GetOptions, ScanOptions } from './store.js';
export type { Condition, Operation, OperationResult, Transaction, TransactionResult } from './txn.js';
export type { Access, Auth, Grant, Roles, Target, Users } from './users.js';
export type { WatchEvent } from './watch/event.js';
export type { Watch, WatchOptions } from './watch/watch.js';
