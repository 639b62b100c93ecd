import { expect, test } from 'vitest';
import { startProgram } from '../../support/cli.js';
import { pinnedTool } from '../../support/etcd-releases.js';
import { startLocalLearner } from '../../support/local-learner.js';

// etcdctl makes one call, at whichever endpoint has greeted it first.
test("etcd's Go client sends no write to a learner that is joining", async () => {
  const etcdctl = await pinnedTool('etcdctl');
  const [serving, blank] = [await startLocalLearner(), await startLocalLearner()];
  blank.replica.refusal = 'this learner is blank';
  const endpoints = `--endpoints=${blank.endpoint},${serving.endpoint}`;
  const put = async () => (await startProgram(etcdctl, [endpoints, 'put', 'k', 'v']).finished).stderr;
  await expect.poll(put).toContain('this learner is blank');

  blank.replica.isJoining = true;
  for (let count = 0; count < 20; count++) expect(await put()).toBe('');
});
