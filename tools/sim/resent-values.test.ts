import { expect, test } from 'vitest';
import { Script } from './script.js';

test('a learner need not fetch its own value when it is chosen twice', () => {
  const world = new Script();
  let copies = 0;
  world.network.hindrances.add(({ message }) => (message.kind === 'submit' && ++copies === 1 ? 600 : 0));
  const events: string[] = [];
  world.listeners.push((process, { kind }) => process === 'l0' && events.push(kind));
  world.sendListeners.add((sender, { message }) => sender === 'l0' && events.push(message.kind));
  expect(world.append('l0', 'x').result()).toBe(1);
  world.clock.run(1500);
  expect(events).toContain('dropped-duplicate');
  expect(events).not.toContain('fetch');
});
