import { isDeepStrictEqual } from 'node:util';
import type { Contents, History } from '../history.js';
import type { Finding } from './finding.js';
import { checkKeys } from './keys.js';
import { checkLogs } from './logs.js';
import { checkRegisters } from './registers.js';

export interface Judgement {
  /** `inconclusive`: nothing was shown to be wrong, but the run does not show that all was right. */
  verdict: 'pass' | 'violation' | 'inconclusive';
  findings: Finding[];
}

export function checkHistory({ calls, contents, failures, obstacle }: History): Judgement {
  const [end, ...others] = contents;
  const findings: Finding[] = [
    ...failures.map((detail): Finding => ({ rule: 'recovery', detail })),
    ...checkKeys(calls, end),
    ...checkRegisters(calls, end),
    ...(end === undefined ? unchecked() : [...checkLogs(calls, end), ...others.flatMap((one) => compare(end, one))]),
  ];
  if (obstacle !== undefined) findings.push({ rule: 'recovery', undecided: true, detail: obstacle });
  for (const kind of ['put', 'get', 'append', 'read-log', 'write-register', 'read-register']) {
    if (!calls.some(({ outcome, request }) => outcome === 'ok' && request.kind === kind)) {
      findings.push({ rule: 'order', undecided: true, detail: `no ${kind} was answered, so none was checked` });
    }
  }
  if (findings.length === 0) return { verdict: 'pass', findings };
  return { verdict: findings.every(({ undecided }) => undecided) ? 'inconclusive' : 'violation', findings };
}

function unchecked(): Finding[] {
  const detail = 'no learner could be read at the end';
  return (['lost', 'doubled', 'order', 'agreement'] as const).map((rule) => ({ rule, undecided: true, detail }));
}

function compare(one: Contents, other: Contents): Finding[] {
  return (['keys', 'logs', 'registers'] as const).flatMap((part) =>
    Object.keys({ ...one[part], ...other[part] })
      .filter((name) => !isDeepStrictEqual(one[part][name], other[part][name]))
      .map((name): Finding => ({ rule: 'agreement', detail: `${one.learner} and ${other.learner} differ on ${name}` })),
  );
}
