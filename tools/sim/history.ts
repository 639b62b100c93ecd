import { checkLinearizable, IMPOSSIBLE, type Model, type Operation } from '../history/linearizability.js';
import { Violation } from './agreement.js';

type ListOperation = Operation<{ append: string } | 'length', number>;
/** The input is the value to write, or undefined to read. */
type RegisterOperation = Operation<string | undefined, string | undefined>;

const LIST: Model<number, ListOperation['input'], number> = {
  initial: 0,
  step(length, input, completion) {
    const after = input === 'length' ? length : length + 1;
    return completion && completion.output !== after ? IMPOSSIBLE : after;
  },
  isRead: (input) => input === 'length',
};

const REGISTER: Model<string, string | undefined, string | undefined> = {
  initial: '',
  step(value, input, completion) {
    const after = value || (input ?? '');
    return completion && (completion.output ?? '') !== after ? IMPOSSIBLE : after;
  },
  isRead: (input, output) => input === undefined || input !== output,
};

/** What the clients asked and were told. */
export class History {
  readonly list: ListOperation[] = [];
  readonly registers = new Map<string, RegisterOperation[]>();
  /** Each holds the items of one pipelined client, in the order in which it sent them. */
  readonly pipelines: string[][] = [];

  get acknowledged(): number {
    return [this.list, ...this.registers.values()].flat().filter(({ completion }) => completion).length;
  }

  /** Those of which a client has been told a value. */
  writtenRegisters(): string[] {
    const written = [...this.registers].filter(([, calls]) => calls.some(({ completion }) => completion?.output));
    return written.map(([name]) => name);
  }

  /** Holds the history against the list as far as any learner has applied it. */
  check(items: readonly string[], endMs: number): void {
    const positions = new Map(items.map((item, index) => [item, index + 1]));
    if (positions.size < items.length) {
      throw new Violation(
        `exactly once: ${items.find((item, index) => positions.get(item) !== index + 1)} is applied twice`,
      );
    }
    const known: ListOperation[] = [];
    for (const operation of this.list) {
      const { input, completion } = operation;
      const position = input === 'length' ? undefined : positions.get(input.append);
      if (completion && input !== 'length' && position !== completion.output) {
        throw new Violation(
          `durability: ${input.append} was acknowledged at position ${completion.output}, and is ${position ? `at ${position}` : 'lost'}`,
        );
      }
      // The final list settles what became of the appends that got no answer.
      if (completion) known.push(operation);
      else if (position) known.push({ ...operation, completion: { at: endMs, output: position } });
    }
    for (const pipeline of this.pipelines) {
      const places = pipeline.map((item) => positions.get(item) ?? Number.POSITIVE_INFINITY);
      const early = pipeline.find((_, index) => (places[index] ?? 0) < (places[index - 1] ?? 0));
      if (early) throw new Violation(`order: ${early} is applied before an earlier command of its client`);
    }
    requireLinearizable('the list', LIST, known);
    for (const [name, operations] of this.registers) requireLinearizable(`register ${name}`, REGISTER, operations);
  }
}

function requireLinearizable<S, I, O>(what: string, model: Model<S, I, O>, operations: Operation<I, O>[]): void {
  const verdict = checkLinearizable(model, operations);
  if (verdict.kind === 'violation')
    throw new Violation(`linearizability: ${what} cannot have answered ${JSON.stringify(verdict.stuck)}`);
  if (verdict.kind === 'undecided')
    throw new Violation(`linearizability: the history of ${what} is too tangled to check`);
}
