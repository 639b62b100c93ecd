import bcrypt from 'bcrypt';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Passwords } from './passwords.js';

const HASH = bcrypt.hashSync('right', 4);
let port = 0;
/** Each is a new connection, named as a listener for IPv6 names it. */
const from = (host: string, timeoutMs = 30_000) => ({ connection: `::${host}:${++port} to ::1`, timeoutMs });

function spyOnBcrypt() {
  const compare = vi.spyOn(bcrypt, 'compare');
  onTestFinished(() => compare.mockRestore());
  return compare;
}

test("hashes with Go's prefix fit, and nothing fits where there is no hash", async () => {
  const passwords = new Passwords();
  expect(await passwords.fits('ann', 'right', HASH.replace('$2b', '$2a'), from('a'))).toBe(true);
  expect(await passwords.fits('ann', '', '', from('a'))).toBe(false);
  expect(() => passwords.hash('é'.repeat(37), from('a'))).toThrow('at most 72 bytes');
});

test('failures slow that host at that name, and no other host or name', async () => {
  const passwords = new Passwords();
  vi.useFakeTimers({ toFake: ['performance'] });
  onTestFinished(() => void vi.useRealTimers());
  for (const guess of ['1', '2', '3']) expect(await passwords.fits('ann', guess, HASH, from('a', 1))).toBe(false);
  await expect(passwords.fits('ann', 'right', HASH, from('a', 1))).rejects.toThrow(/too many logins .* have failed/);
  expect(await passwords.fits('ann', 'right', HASH, from('b', 1))).toBe(true);
  expect(await passwords.fits('bob', 'right', HASH, from('a', 1))).toBe(true);
  expect(await passwords.fits('ann', 'right', HASH, from('a'))).toBe(true);
});

test('a flood from one host is cut off, and another host does not queue behind it', async () => {
  const [passwords, compare] = [new Passwords(), spyOnBcrypt()];
  compare.mockImplementation(async (password) => password === 'right');
  const flood = Array.from({ length: 2000 }, (_, index) => passwords.fits(`user${index}`, 'guess', HASH, from('a')));
  const [other, ...guesses] = await Promise.allSettled([passwords.fits('ann', 'right', HASH, from('b')), ...flood]);
  expect(other).toMatchObject({ value: true });
  expect(compare.mock.calls.findIndex(([password]) => password === 'right')).toBeLessThan(3);
  expect(guesses.filter(({ status }) => status === 'fulfilled')).toHaveLength(512);
});

test('many clients with one password share one comparison', async () => {
  const [passwords, compare] = [new Passwords(), spyOnBcrypt()];
  const logins = Array.from({ length: 100 }, () => passwords.fits('ann', 'right', HASH, from('a')));
  expect(new Set(await Promise.all(logins))).toEqual(new Set([true]));
  expect(compare).toHaveBeenCalledOnce();
});
