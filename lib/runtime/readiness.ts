/** One reason why a process is not ready. Every probe on every port answers from the same list of these. */
export interface Obstacle {
  kind: ObstacleKind;
  /** For people. */
  reason: string;
}

export type ObstacleKind =
  /** Its copy of the data is damaged or in doubt, or a client has said so of the cluster's. */
  | 'corruption'
  /** It has no state that it could show. */
  | 'no-state'
  /** A restore is awaited or under way. */
  | 'restore'
  /** It lacks a quorum or a leader, or is behind the others. */
  | 'consensus'
  /** It is starting or stopping. */
  | 'life-cycle'
  /** It works, but a rollout must not stop the next process yet. Only a probe that asks for this is told. */
  | 'rollout';

/** An empty reason is no obstacle. */
export function obstacle(kind: ObstacleKind, reason: string | undefined): Obstacle[] {
  return reason ? [{ kind, reason }] : [];
}
