import { expect, it } from 'vitest';
import { findTakenPort, MAX_PROCESSES_PER_ROLE, PORT_SPAN, portsOf, ROLES, reservePorts } from './ports.js';

it('gives the largest cluster distinct ports within its span', () => {
  const ports = ROLES.flatMap((role) =>
    Array.from({ length: MAX_PROCESSES_PER_ROLE }, (_, index) => {
      const { client, peer, metrics } = portsOf(0, role, index);
      return role === 'learner' ? [client, peer, metrics] : [peer, metrics];
    }).flat(),
  );
  expect(new Set(ports).size).toBe(ports.length);
  expect(Math.max(...ports)).toBeLessThan(PORT_SPAN - 1);
  expect(portsOf(2379, 'learner', 2).client).toBe(2381);
});

it('never hands one block to two callers', async () => {
  const blocks = await Promise.all(Array.from({ length: 30 }, reservePorts));
  expect(new Set(blocks.map((block) => block.port)).size).toBe(30);
  const claim = blocks[0].port + PORT_SPAN - 1;
  expect(await findTakenPort([claim - 1, claim])).toBe(claim);
  for (const block of blocks) block.release();
});
