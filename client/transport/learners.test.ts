import { expect, onTestFinished, test } from 'vitest';
import { Learners } from './learners.js';

const [QUORUM, SILENCE] = ['no quorum: 1 of 3 acceptors', 'no answer'];

test.each([
  [[QUORUM, SILENCE], `${QUORUM} (then no answer)`],
  [[QUORUM, SILENCE, SILENCE], `${QUORUM} (then no answer)`],
  [[SILENCE, SILENCE], SILENCE],
  [[QUORUM, SILENCE, 'no leader'], 'no leader'],
  [[QUORUM, 'success', SILENCE], SILENCE],
])('after %j, a timeout says: %s', (reasons, said) => {
  // A channel connects only for a call, and there is none.
  const learners = new Learners({ endpoints: '127.0.0.1:1' });
  onTestFinished(() => learners.close());
  for (const reason of reasons) {
    if (reason === 'success') learners.succeeded(learners.current());
    else learners.failed(learners.current(), reason);
  }
  expect(learners.timeoutError('unknown').message).toBe(`timed out at 127.0.0.1:1: ${said}`);
});
