import { parseAst } from 'vitest/node';

/** One condition that keeps the code from doing something. */
export interface Guard {
  file: string;
  /** The function that holds it. */
  within: string;
  text: string;
  start: number;
  end: number;
  /** The value with which it stops nothing. */
  neutral: boolean;
}

/** As much of an ESTree node as matters here. */
interface Node {
  type: string;
  start: number;
  end: number;
  operator?: string;
  left?: Node;
  right?: Node;
  test?: Node;
  consequent?: Node;
  alternate?: Node | null;
  body?: Node | Node[];
  key?: { name?: string };
  id?: { name?: string } | null;
}

const EXITS = ['ReturnStatement', 'ContinueStatement', 'BreakStatement', 'ThrowStatement'];
const COMPARISONS = ['===', '!==', '<', '<=', '>', '>=', '!'];

/** Each reason for which an `if` leaves early, each condition of any other `if`, and each comparison in an `&&`. */
export function findGuards(file: string, source: string): Guard[] {
  const guards = new Map<string, Guard>();
  const visit = (node: Node, outer: string): void => {
    const isFunction = node.type === 'MethodDefinition' || node.type === 'FunctionDeclaration';
    const within = (isFunction && (node.key ?? node.id)?.name) || outer;
    const add = ({ start, end }: Node, neutral: boolean): void => {
      const text = source.slice(start, end).replaceAll(/\s+/g, ' ');
      if (!guards.has(`${start} ${end}`)) guards.set(`${start} ${end}`, { file, within, text, start, end, neutral });
    };
    if (node.type === 'IfStatement' && node.test) {
      const leaves = !node.alternate && isExit(node.consequent);
      for (const operand of operandsOf(node.test, leaves ? '||' : '&&')) add(operand, !leaves);
    } else if (node.operator === '&&') {
      for (const operand of operandsOf(node, '&&'))
        if (COMPARISONS.includes(operand.operator ?? '')) add(operand, true);
    }
    for (const child of Object.values(node).flat()) if (child?.type) visit(child, within);
  };
  visit(parseAst(source) as unknown as Node, '');
  return [...guards.values()];
}

/** Passes each guard's value through the global function `guard`, with the guard's number. */
export function instrument(source: string, guards: readonly Guard[], firstNumber: number): string {
  const insertions = guards.flatMap(({ start, end }, index) => [
    { at: start, rank: -end, text: `guard(${firstNumber + index}, ` },
    { at: end, rank: Number.MIN_SAFE_INTEGER, text: ')' },
  ]);
  insertions.sort((a, b) => b.at - a.at || b.rank - a.rank);
  return insertions.reduce(
    (text, insertion) => text.slice(0, insertion.at) + insertion.text + text.slice(insertion.at),
    source,
  );
}

function operandsOf(node: Node, operator: string): Node[] {
  const { left, right } = node;
  return node.operator === operator && left && right
    ? [...operandsOf(left, operator), ...operandsOf(right, operator)]
    : [node];
}

function isExit(statement: Node | undefined): boolean {
  const last = Array.isArray(statement?.body) ? statement.body.at(-1) : statement;
  return EXITS.includes(last?.type ?? '');
}
