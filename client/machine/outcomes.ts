import { messageOf } from '../../lib/runtime/rpc-error.js';

/** `apply` threw for this command, as it did in every replica. The message is that of its error. */
export class CommandRejectedError extends Error {
  override readonly name = 'CommandRejectedError';
}

/** Part of the replicated state, so changing it would make replicas disagree about what is a repeat. */
const REMEMBERED_IDS = 10_000;

/**
 * What a command came to, as JSON: `{"result": ...}` or `{"error": "..."}`. As text it cannot change with the state,
 * and it is the same whether it was computed here or came in a snapshot.
 */
export type OutcomeText = string;

export function outcomeOf(apply: () => unknown): OutcomeText {
  try {
    return JSON.stringify({ result: apply() });
  } catch (error) {
    return JSON.stringify({ error: messageOf(error) });
  }
}

export function resultOf<Result>(outcome: OutcomeText): Result {
  const { result, error } = JSON.parse(outcome) as { result: Result; error?: string };
  if (error !== undefined) throw new CommandRejectedError(error);
  return result;
}

/** The outcomes of the latest commands by id, so that a repeat gets the first one's and is not applied. */
export class Outcomes {
  private readonly byId: Map<string, OutcomeText>;
  /** A map's iterator stays valid as it changes. A new one would walk past every deleted entry. */
  private readonly oldest: Iterator<string, undefined>;

  constructor(entries: [string, OutcomeText][] = []) {
    this.byId = new Map(entries);
    this.oldest = this.byId.keys();
  }

  get(id: string): OutcomeText | undefined {
    return this.byId.get(id);
  }

  add(id: string, outcome: OutcomeText): void {
    this.byId.set(id, outcome);
    if (this.byId.size > REMEMBERED_IDS) this.byId.delete(this.oldest.next().value ?? '');
  }

  /** Oldest first. */
  entries(): [string, OutcomeText][] {
    return [...this.byId];
  }
}
