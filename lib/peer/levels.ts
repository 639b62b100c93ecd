/**
 * The highest feature level that this release supports. Whatever changes commands, results, state or the meaning of a
 * peer message waits until the cluster has reached its level.
 */
export const LEVEL = 2;

/** What a process says of its software. */
export interface Release {
  version: string;
  /** The highest level that it supports. */
  level: number;
  /** It keeps the cluster from rising above this level. Zero is no hold. */
  holdLevel: number;
}

/** It says nothing of itself. */
export const FIRST_RELEASE: Release = { version: '1.0.0', level: 1, holdLevel: 0 };

/** The highest level that a process lets the cluster rise to. */
export function offeredLevel({ level, holdLevel }: Release): number {
  return holdLevel > 0 ? Math.min(level, holdLevel) : level;
}

/** Why a process cannot take part at the cluster's level, for people; empty if it can. */
export function whyTooOld(name: string, release: Release, level: number): string {
  if (release.level >= level) return '';
  return `${name} runs Synod ${release.version}, which supports feature level ${release.level}, and the cluster is at level ${level}: upgrade ${name}`;
}
