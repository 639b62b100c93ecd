// Two-phase commit blocks when its coordinator dies after the votes. With the decision in a register it does not:
// a participant that tires of waiting offers "abort", and everyone acts on whichever value was chosen.
// node dist/examples/commit-decision.js
import { randomUUID } from 'node:crypto';
import { Client } from 'synod';

const transaction = process.argv[2] ?? randomUUID();

async function decide(who: string, offer: 'commit' | 'abort'): Promise<void> {
  const client = new Client({ endpoints: process.env.SYNOD_ENDPOINTS });
  try {
    const decision = await client.register(`decisions/${transaction}`).write(offer);
    console.log(`${who} offered ${offer}, and the decision is ${decision.text}`);
  } finally {
    client.close();
  }
}

await Promise.all([decide('the coordinator', 'commit'), decide('an impatient participant', 'abort')]);
