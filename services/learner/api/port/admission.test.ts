import { expect, test } from 'vitest';
import { DEFAULT_SETTINGS } from '../../settings.js';
import { Admission, OverloadError, type Release } from './admission.js';

const MIB = 1024 * 1024;

function takeAll(take: () => Release | undefined) {
  const releases = [];
  try {
    while (releases.length < 10_000) releases.push(take());
  } catch (error) {
    expect(error).toBeInstanceOf(OverloadError);
  }
  return releases;
}

test('each greedy connection gets half of what the others left, and gives it all back', () => {
  const admission = new Admission({ ...DEFAULT_SETTINGS, maxRequests: 64 });
  const greedy = () => ['a', 'b', 'c'].map((connection) => takeAll(() => admission.request(connection, 1)));
  const first = greedy();
  expect(first.map(({ length }) => length)).toEqual([32, 16, 8]);
  for (const release of first.flat()) release?.();
  expect(greedy().map(({ length }) => length)).toEqual([32, 16, 8]);
});

test('a request refused for its bytes does not use up a place', () => {
  const admission = new Admission({ ...DEFAULT_SETTINGS, maxRequests: 8, maxRequestBytes: 4 * MIB });
  admission.request('a', 2 * MIB);
  for (let attempt = 0; attempt < 20; attempt++) expect(() => admission.request('a', MIB)).toThrow('too many bytes');
  expect(takeAll(() => admission.request('b', 1))).toHaveLength(4);
});

test('a connection that does not take its large replies gets no more, and then no requests in; others do', () => {
  const admission = new Admission(DEFAULT_SETTINGS);
  expect(takeAll(() => admission.reply('slow', MIB))).toHaveLength(128);
  expect(admission.reply('slow', 100)).toBeUndefined();
  const release = admission.result('slow', MIB);
  expect(() => admission.request('slow', 1)).toThrow('large replies');
  expect([admission.request('other', 1), admission.reply('other', MIB)]).not.toContain(undefined);
  release?.();
  expect(admission.request('slow', 1)).toBeDefined();
});
