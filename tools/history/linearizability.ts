/** What a model's step returns when the operation cannot have given that output in that state. */
export const IMPOSSIBLE: unique symbol = Symbol('impossible');

/** One call as its client saw it. Leave out calls that are known not to have happened. */
export interface Operation<Input, Output> {
  input: Input;
  invokedAt: number;
  /** Absent when the outcome is unknown: the call may take effect at any time after `invokedAt`, or never. */
  completion?: { at: number; output: Output } | undefined;
}

/** The sequential behaviour that a history is held to. States are never changed in place. */
export interface Model<State, Input, Output> {
  initial: State;
  /** The state after the operation. `completion` is absent when any output would do. */
  step(state: State, input: Input, completion: { output: Output } | undefined): State | typeof IMPOSSIBLE;
  /** Equal exactly for states that behave alike. The default is the state's JSON, which does not suit a Map or Set. */
  key?(state: State): string;
  /** True if this call, with this output, changes no state in which it is possible. It only speeds up the search. */
  isRead?(input: Input, output: Output): boolean;
}

export type Verdict<State, Input, Output> =
  | { kind: 'linearizable' }
  /** The longest legal order has `placed` completed operations and ends in `state`; `stuck` had to follow. */
  | { kind: 'violation'; stuck: Operation<Input, Output>; placed: number; state: State }
  | { kind: 'undecided'; steps: number };

export const DEFAULT_MAX_STEPS = 2_000_000;

interface Completed<Input, Output> extends Operation<Input, Output> {
  completion: { at: number; output: Output };
}

/** A prefix of a sequential order. Completed operations are numbered by invocation. */
interface Prefix<State> {
  state: State;
  /** It holds all completed operations below `next`, except those in `skipped`. Concurrency bounds `skipped`. */
  next: number;
  skipped: readonly number[];
  /** The operations of unknown outcome that it holds. */
  guessed: readonly number[];
}

/**
 * Looks for a sequential order that the model allows and in which an operation comes before every one that was
 * invoked after it completed. Equal times count as concurrent. The search is exponential in the number of concurrent
 * operations at worst, so check independent objects apart. After `maxSteps` steps of the model it gives up.
 */
export function checkLinearizable<State, Input, Output>(
  model: Model<State, Input, Output>,
  history: readonly Operation<Input, Output>[],
  maxSteps: number = DEFAULT_MAX_STEPS,
): Verdict<State, Input, Output> {
  for (const { invokedAt, completion } of history) {
    if (!((completion?.at ?? invokedAt) >= invokedAt)) {
      throw new RangeError(`an operation invoked at ${invokedAt} cannot complete at ${completion?.at}`);
    }
  }
  return new Search(model, history).run(maxSteps);
}

class Search<State, Input, Output> {
  private readonly completed: Completed<Input, Output>[];
  private readonly unknown: Operation<Input, Output>[];
  /** For each position and state that was reached, the sets of guesses that led there. */
  private readonly reached = new Map<string, (readonly number[])[]>();
  private readonly stack: { prefix: Prefix<State>; extendBy: 'completed' | 'unknown' }[] = [];
  private steps = 0;

  constructor(
    private readonly model: Model<State, Input, Output>,
    history: readonly Operation<Input, Output>[],
  ) {
    const sorted = history.toSorted((a, b) => a.invokedAt - b.invokedAt);
    this.completed = sorted.filter((operation): operation is Completed<Input, Output> => !!operation.completion);
    this.unknown = sorted.filter((operation) => !operation.completion);
  }

  run(maxSteps: number): Verdict<State, Input, Output> {
    let longest: Prefix<State> = { state: this.model.initial, next: 0, skipped: [], guessed: [] };
    this.visit(longest);
    for (let task = this.stack.pop(); task !== undefined; task = this.stack.pop()) {
      const { prefix, extendBy } = task;
      if (length(prefix) === this.completed.length) return { kind: 'linearizable' };
      if (this.steps >= maxSteps) return { kind: 'undecided', steps: this.steps };
      if (length(prefix) > length(longest)) longest = prefix;
      if (extendBy === 'completed') this.extendByCompleted(prefix);
      else this.extendByUnknown(prefix);
    }
    return { kind: 'violation', stuck: this.mostUrgent(longest), placed: length(longest), state: longest.state };
  }

  private extendByCompleted(prefix: Prefix<State>): void {
    const extensions: Prefix<State>[] = [];
    for (const index of this.candidates(prefix)) {
      const { input, completion } = this.at(index);
      this.steps++;
      const state = this.model.step(prefix.state, input, completion);
      if (state === IMPOSSIBLE) continue;
      if (this.model.isRead?.(input, completion.output)) {
        // Any order that places this read later is still legal with the read moved here, so nothing else need be tried.
        this.visit(place(prefix, index, state));
        return;
      }
      extensions.push(place(prefix, index, state));
    }
    // Guesses lie deeper in the stack: they are made only when the completed operations alone lead nowhere.
    if (this.unknown.length > 0) this.stack.push({ prefix, extendBy: 'unknown' });
    for (const extension of extensions.reverse()) this.visit(extension);
  }

  private extendByUnknown(prefix: Prefix<State>): void {
    const deadline = this.mostUrgent(prefix).completion.at;
    for (const [index, { input, invokedAt }] of this.unknown.entries()) {
      if (invokedAt > deadline) break;
      if (prefix.guessed.includes(index)) continue;
      this.steps++;
      const state = this.model.step(prefix.state, input, undefined);
      if (state !== IMPOSSIBLE) this.visit({ ...prefix, state, guessed: [...prefix.guessed, index] });
    }
  }

  /** A prefix can do nothing that one with the same position and state, and only some of its guesses, cannot. */
  private visit(prefix: Prefix<State>): void {
    const state = this.model.key ? this.model.key(prefix.state) : JSON.stringify(prefix.state);
    const key = `${prefix.next} ${prefix.skipped} ${state}`;
    const earlier = this.reached.get(key) ?? [];
    // These comparisons count as steps, or they alone could outlast the bound.
    this.steps += earlier.length >> 4;
    if (earlier.some((guessed) => guessed.every((index) => prefix.guessed.includes(index)))) return;
    earlier.push(prefix.guessed);
    this.reached.set(key, earlier);
    this.stack.push({ prefix, extendBy: 'completed' });
  }

  /** The completed operations that may come next, the one that completed first in front. */
  private candidates({ next, skipped }: Prefix<State>): number[] {
    const candidates = [...skipped];
    let deadline = Math.min(...skipped.map((index) => this.at(index).completion.at));
    for (let index = next; index < this.completed.length && this.at(index).invokedAt <= deadline; index++) {
      candidates.push(index);
      deadline = Math.min(deadline, this.at(index).completion.at);
    }
    return candidates.sort((a, b) => this.at(a).completion.at - this.at(b).completion.at);
  }

  private mostUrgent(prefix: Prefix<State>): Completed<Input, Output> {
    return this.at(this.candidates(prefix)[0] ?? this.completed.length);
  }

  private at(index: number): Completed<Input, Output> {
    const operation = this.completed[index];
    if (operation === undefined) throw new RangeError(`there is no operation ${index}`);
    return operation;
  }
}

function length({ next, skipped }: Prefix<unknown>): number {
  return next - skipped.length;
}

function place<State>({ next, skipped, guessed }: Prefix<State>, index: number, state: State): Prefix<State> {
  if (index < next) return { state, next, skipped: skipped.filter((other) => other !== index), guessed };
  const passed = Array.from({ length: index - next }, (_, offset) => next + offset);
  return { state, next: index + 1, skipped: [...skipped, ...passed], guessed };
}
