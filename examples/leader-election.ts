// Start this in several terminals, and stop the one that leads: node dist/examples/leader-election.js alice
import { setTimeout as sleep } from 'node:timers/promises';
import { Client, SynodError } from 'synod';

const name = process.argv[2] ?? `worker-${process.pid}`;
const client = new Client({ endpoints: process.env.SYNOD_ENDPOINTS });
const election = client.election('scheduler');

for (;;) {
  try {
    console.log(`${name} is waiting to lead`);
    const leadership = await election.campaign(name, { ttlSeconds: 3 });
    console.log(`${name} leads, with fencing revision ${leadership.revision}`);
    try {
      while (!leadership.signal.aborted) {
        // A leader can be paused and replaced without noticing, so each write checks that it still leads.
        await client.txn({ when: [leadership.held], success: [{ put: 'last-run', value: name }] });
        await sleep(500);
      }
    } finally {
      console.log(`${name} no longer leads`);
      await leadership.release();
    }
  } catch (error) {
    if (!(error instanceof SynodError)) throw error;
    console.error(error.message);
    await sleep(1000);
  }
}
