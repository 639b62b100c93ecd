import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { answerEach } from './requests.js';

test('a burst of requests on one stream is answered over many turns, and whole', async () => {
  let [left, isPaused, inTurn, most] = [2000, false, 0, 0];
  let deliver = () => {};
  const requests = {
    read(onRequest) {
      deliver = () => {
        for (; left > 0 && !isPaused; left--) onRequest(Buffer.alloc(10));
      };
    },
    pause: () => (isPaused = true),
    resume: () => (isPaused = false),
  };
  void answerEach({ onClose() {} }, requests, async () => void inTurn++);
  for (let turn = 0; turn < 100; turn++, await nextTurn()) {
    deliver();
    [most, inTurn] = [Math.max(most, inTurn), 0];
  }
  expect([left, most]).toEqual([0, 32]);
});
