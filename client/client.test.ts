import { expect, it } from 'vitest';
import { connect } from '../test/support/client.js';
import { startLocalLearner } from '../test/support/local-learner.js';
import { Client } from './client.js';

it('tells a full quota from overload, and still reads and deletes', async () => {
  const { endpoint } = await startLocalLearner({ keyQuota: 1024 * 1024, logQuota: 1024 * 1024 });
  const client = connect({ endpoints: [endpoint] });
  const value = Buffer.alloc(300_000);
  const fill = async (write) => {
    for (let index = 0; index < 100; index++) await write(index);
  };
  const full = { code: 'no-space', outcome: 'not-applied' };
  await expect(fill((index) => client.put(`k${index}`, value))).rejects.toMatchObject(full);
  await expect(fill(() => client.log('l').append(value))).rejects.toMatchObject(full);
  expect((await client.get('k0')).value).toHaveLength(value.length);
  expect(await client.log('l').delete()).toBe(true);
});

it('gets a burst through a learner that keeps refusing load, once and in order', async () => {
  const { endpoint, replica } = await startLocalLearner();
  let batches = 0;
  replica.refuses = () => ++batches % 3 === 0;
  const log = connect({ endpoints: [endpoint] }).log('l');
  const numbers = Array.from({ length: 8000 }, (_, index) => index);
  expect(await Promise.all(numbers.map((number) => log.append(String(number))))).toEqual(numbers);
  expect(batches).toBeGreaterThan(8);
});

it.each([
  [{ endpoints: [] }, 'at least one endpoint'],
  [{ timeoutMs: Number.NaN }, 'timeoutMs must be a number above 0'],
  [{ endpoints: 'http://a:1', tls: {} }, 'write https://'],
  [{ tls: { ca: '/etc/ca.pem' } }, 'not usable PEM'],
  [{ tls: { cert: 'x' } }, 'must be given together'],
])('refuses the options %o', (options, message) => {
  expect(() => new Client(options)).toThrow(message);
});
