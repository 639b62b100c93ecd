import type { Fault, Member } from '../faults.js';

/** A cluster that faults can be injected into. */
export interface Target {
  /** For people: "5 acceptors, 3 proposers and 3 learners" is followed by this. */
  readonly place: string;
  readonly endpoints: readonly string[];
  /** The only processes that it will touch. */
  readonly members: readonly Member[];
  /** Resolves once nothing more need be done for the victims to come back. */
  inject(fault: Fault, victims: readonly string[]): Promise<void>;
  /** The processes that are not yet back and ready. */
  missing(): Promise<string[]>;
  /** What is known of processes that died when no fault asked them to. */
  crashes(): string[];
  /** Returns where the cluster's data was left, if `keep` made a difference. */
  close(keep: boolean): Promise<string | undefined>;
}
